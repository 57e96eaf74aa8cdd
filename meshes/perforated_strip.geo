// A 4 x 1 strip with three round holes along its middle. Coarse, for runs of many steps.
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 4, 1};
Disk(2) = {1, 0.5, 0, 0.25};
Disk(3) = {2, 0.5, 0, 0.25};
Disk(4) = {3, 0.5, 0, 0.25};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2:4}; Delete;};

e = 1e-3;
Physical Curve("left", 1) = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("right", 2) = Curve In BoundingBox{4 - e, -e, -e, 4 + e, 1 + e, e};
Physical Curve("top", 3) = Curve In BoundingBox{-e, 1 - e, -e, 4 + e, 1 + e, e};
Physical Curve("bottom", 4) = Curve In BoundingBox{-e, -e, -e, 4 + e, e, e};
Physical Curve("holes", 5) = Curve In BoundingBox{e, e, -e, 4 - e, 1 - e, e};
Physical Surface("strip", 6) = {5};

Mesh.MeshSizeMax = 0.17;
Mesh.MeshSizeFromCurvature = 12; // edges around a circle, at least
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 0;
