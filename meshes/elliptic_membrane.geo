// NAFEMS LE1: the first quadrant between two ellipses, in curved triangles.
// The cells shrink towards (2, 0), where the stress is read.
h = 0.3;

Point(1) = {0, 0, 0};
Point(2) = {2, 0, 0, h / 25};
Point(3) = {3.25, 0, 0, h};
Point(4) = {0, 2.75, 0, h};
Point(5) = {0, 1, 0, h};

Line(1) = {2, 3};
Ellipse(2) = {3, 1, 3, 4};
Line(3) = {4, 5};
Ellipse(4) = {5, 1, 2, 2};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Curve("bottom", 1) = {1};
Physical Curve("outer", 2) = {2};
Physical Curve("left", 3) = {3};
Physical Curve("inner", 4) = {4};
Physical Surface("membrane", 5) = {1};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 0;
