// A 2 x 1 plate with three round holes.
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.50, 0.62, 0, 0.20};
Disk(3) = {1.05, 0.30, 0, 0.15};
Disk(4) = {1.55, 0.66, 0, 0.10};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2:4}; Delete;};

e = 1e-3;
Physical Curve("left", 1) = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("right", 2) = Curve In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("top", 3) = Curve In BoundingBox{-e, 1 - e, -e, 2 + e, 1 + e, e};
Physical Curve("bottom", 4) = Curve In BoundingBox{-e, -e, -e, 2 + e, e, e};
Physical Curve("holes", 5) = Curve In BoundingBox{e, e, -e, 2 - e, 1 - e, e};
Physical Surface("plate", 6) = {5};

Mesh.MeshSizeMax = 0.036;
Mesh.MeshSizeFromCurvature = 32; // edges around a circle, at least
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 0;
