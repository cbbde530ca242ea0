// A plate whose cells shrink from 1 to 1/8 towards a small hole.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 128, 128};
Disk(2) = {64, 64, 0, 4};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

Field[1] = MathEval;
Field[1].F = "Min(1, 0.125 + 0.05 * (Sqrt((x - 64)^2 + (y - 64)^2) - 4))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 1;
