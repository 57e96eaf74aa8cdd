// The Schaefer-Turek channel, 2.2 x 0.41, with a cylinder of radius 0.05 at (0.2, 0.2).
// The cells are of second order, so that they follow the circle.
// cylinder_coarse.msh is the same with -clscale 2.
near = 0.01;  // cell sizes: on the cylinder,
wake = 0.035; // at the walls beside it,
far = 0.08;   // and at the outlet

Point(1) = {0, 0, 0, 1.4 * wake};
Point(2) = {0.3, 0, 0, wake};
Point(3) = {2.2, 0, 0, far};
Point(4) = {2.2, 0.41, 0, far};
Point(5) = {0.3, 0.41, 0, wake};
Point(6) = {0, 0.41, 0, 1.4 * wake};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor

Point(10) = {0.2, 0.2, 0};
For i In {0:3}
  Point(11 + i) = {0.2 + 0.05 * Cos(i * Pi / 2), 0.2 + 0.05 * Sin(i * Pi / 2), 0, near};
EndFor
For i In {0:3}
  Circle(11 + i) = {11 + i, 10, 11 + (i + 1) % 4};
EndFor

Curve Loop(1) = {1:6};
Curve Loop(2) = {11:14};
Plane Surface(1) = {1, 2};

Physical Curve("inlet", 1) = {6};
Physical Curve("outlet", 2) = {3};
Physical Curve("walls", 3) = {1, 2, 4, 5};
Physical Curve("cylinder", 4) = {11:14};
Physical Surface("fluid", 5) = {1};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 0;
