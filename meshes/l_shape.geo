// The unit square without its upper right quarter, graded towards the re-entrant corner.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {0.5, 0.5, 0, 0.5, 0.5};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

// Cells of 0.001 at the corner grow by a tenth of the distance from it.
Field[1] = MathEval;
Field[1].F = "0.001 + 0.1 * Sqrt((x - 0.5)^2 + (y - 0.5)^2)";
Background Field = 1;
Mesh.MeshSizeMax = 0.01;

Physical Surface("domain") = {3};
Physical Curve("wall") = Abs(Boundary{ Surface{3}; });
