// Two round chambers, joined by a neck that is narrowest, 0.2 wide, at x = 0.
SetFactory("OpenCASCADE");
Disk(1) = {-0.6, 0, 0, 0.4};
Disk(2) = {0.6, 0, 0, 0.4};
Rectangle(3) = {-0.6, -0.25, 0, 1.2, 0.5};
Disk(4) = {0, 0.45, 0, 0.35};
Disk(5) = {0, -0.45, 0, 0.35};
BooleanDifference(6) = { Surface{3}; Delete; }{ Surface{4, 5}; Delete; };
BooleanUnion(7) = { Surface{6}; Delete; }{ Surface{1, 2}; Delete; };
Mesh.MeshSizeMax = 0.02;

Physical Surface("domain") = {7};
Physical Curve("wall") = Abs(Boundary{ Surface{7}; });
