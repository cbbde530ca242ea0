// A block with a hole drilled through it.
SetFactory("OpenCASCADE");
Box(1) = {-0.5, -0.5, -0.25, 1, 1, 0.5};
Cylinder(2) = {0, 0, -0.5, 0, 0, 1, 0.18};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Mesh.MeshSizeMax = 0.05;

Physical Volume("block") = {3};
Physical Surface("bore") = Surface In BoundingBox{-0.2, -0.2, -1, 0.2, 0.2, 1};
