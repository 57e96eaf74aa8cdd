// The elastic bar of the Turek-Hron benchmark, behind a cylinder of radius 0.05 at (0.2, 0.2).
root = 0.2 + Sqrt(0.05^2 - 0.01^2);
Point(1) = {root, 0.19, 0};
Point(2) = {0.6, 0.19, 0};
Point(3) = {0.6, 0.21, 0};
Point(4) = {root, 0.21, 0};
Point(5) = {0.2, 0.2, 0};

Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {4, 3};
Circle(4) = {1, 5, 4};
Curve Loop(1) = {1, 2, -3, -4};
Plane Surface(1) = {1};

// The stress is singular at the two clamped corners, so the cells shrink towards them.
Transfinite Curve{1, 3} = 21 Using Progression 1.22;
Transfinite Curve{2, 4} = 5 Using Bump 0.2;
Transfinite Surface{1};
Recombine Surface{1};

Physical Curve("clamp", 1) = {4};
Physical Curve("free", 2) = {1, 2, 3};
Physical Surface("flag", 3) = {1};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 0;
