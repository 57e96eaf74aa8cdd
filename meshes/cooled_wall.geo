// A section of a wall, 48 x 16 mm, with three coolant channels of radius 3 mm. Lengths in metres.
SetFactory("OpenCASCADE");

mm = 1e-3;
Rectangle(1) = {0, 0, 0, 48 * mm, 16 * mm};
For i In {0:2}
  Disk(2 + i) = {(8 + 16 * i) * mm, 6 * mm, 0, 3 * mm};
EndFor
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2:4}; Delete;};

e = 0.01 * mm;
Physical Curve("heated", 1) = Curve In BoundingBox{-e, 16 * mm - e, -e, 48 * mm + e, 16 * mm + e, e};
Physical Curve("channels", 2) = Curve In BoundingBox{e, e, -e, 48 * mm - e, 16 * mm - e, e};
Physical Surface("wall", 3) = {5};

Mesh.MeshSizeMax = 2.2 * mm;
Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 0;
