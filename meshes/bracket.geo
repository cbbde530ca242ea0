// A bracket with two bores, 60 by 40 micrometres.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 60, 16, 5};
Rectangle(2) = {0, 0, 0, 16, 40, 5};
BooleanUnion(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Disk(4) = {51, 8, 0, 4};
Disk(5) = {8, 31, 0, 4};
BooleanDifference(6) = { Surface{3}; Delete; }{ Surface{4, 5}; Delete; };
Mesh.MeshSizeMax = 0.15;
