// A wheel with eight teeth and a bore.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.5};
For i In {0:7}
  Disk(2 + i) = {0.52 * Cos(i * Pi / 4), 0.52 * Sin(i * Pi / 4), 0, 0.1};
EndFor
Disk(10) = {0, 0, 0, 0.12};
BooleanDifference(11) = { Surface{1}; Delete; }{ Surface{2:10}; Delete; };
Mesh.MeshSizeMax = 0.01;

Physical Surface("domain") = {11};
Physical Curve("wall") = Abs(Boundary{ Surface{11}; });
