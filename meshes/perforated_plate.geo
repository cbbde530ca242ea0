// A 2 by 1 plate with four columns of holes.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
For i In {0:3}
  For j In {0:3}
    Disk(2 + 4 * i + j) = {0.4 + 0.4 * i, 0.125 + 0.25 * j, 0, 0.07};
  EndFor
EndFor
BooleanDifference(20) = { Surface{1}; Delete; }{ Surface{2:17}; Delete; };
Mesh.MeshSizeMax = 0.02;

holes() = Curve In BoundingBox{0.1, 0.01, -1, 1.9, 0.99, 1};
rim() = Abs(Boundary{ Surface{20}; });
rim() -= holes();
Physical Surface("plate") = {20};
Physical Curve("holes") = holes();
Physical Curve("rim") = rim();
