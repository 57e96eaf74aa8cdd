// Turek and Hron's channel, 2.5 x 0.41, with a cylinder of radius 0.05 at (0.2, 0.2) and its flag.
// The cells are of second order, so that they follow the circle.
corner = 0.002;  // cell sizes: at the flag's corners, where the stress is singular,
near = 0.012;    // along the body,
wake = 0.05;     // at the walls beside it,
far = 0.14;      // and at the outlet

Point(1) = {0, 0, 0, wake};
Point(2) = {0.7, 0, 0, wake};
Point(3) = {2.5, 0, 0, far};
Point(4) = {2.5, 0.41, 0, far};
Point(5) = {0.7, 0.41, 0, wake};
Point(6) = {0, 0.41, 0, wake};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor

root = 0.2 + Sqrt(0.05^2 - 0.01^2);
Point(10) = {0.2, 0.2, 0};
Point(11) = {root, 0.19, 0, corner};
Point(12) = {0.3, 0.19, 0, near};
Point(13) = {0.56, 0.19, 0, near};
Point(14) = {0.6, 0.19, 0, corner};
Point(15) = {0.6, 0.21, 0, corner};
Point(16) = {0.56, 0.21, 0, near};
Point(17) = {0.3, 0.21, 0, near};
Point(18) = {root, 0.21, 0, corner};
Point(19) = {0.2, 0.25, 0, near};
Point(20) = {0.15, 0.2, 0, near};
Point(21) = {0.2, 0.15, 0, near};
For i In {11:17}
  Line(i) = {i, i + 1};
EndFor
For i In {18:21}
  Circle(i) = {i, 10, 11 + (i - 10) % 11};
EndFor
Circle(22) = {18, 10, 11};

Curve Loop(1) = {1:6};
Curve Loop(2) = {11:21};
Curve Loop(3) = {11:17, 22};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {3};

Physical Curve("inlet", 1) = {6};
Physical Curve("outlet", 2) = {3};
Physical Curve("walls", 3) = {1, 2, 4, 5};
Physical Curve("cylinder", 4) = {18:21};
Physical Curve("interface", 5) = {11:17};
Physical Curve("clamp", 6) = {22};
Physical Surface("fluid", 7) = {1};
Physical Surface("solid", 8) = {2};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 0;
