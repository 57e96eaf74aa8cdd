// The unit disc, in curved triangles.
SetFactory("OpenCASCADE");

Disk(1) = {0, 0, 0, 1};

Physical Curve("rim", 1) = {1};
Physical Surface("disc", 2) = {1};

Mesh.MeshSizeMax = 0.125;
Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 0;
