// A plate with a hole, as a gmsh script. `gmsh starter.geo` shows it.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1.5, 1};
Disk(2) = {0.75, 0.5, 0, 0.2};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };

// These names are what [boundary.NAME] in the case file refers to.
Physical Surface("plate") = {3};
Physical Curve("bottom") = Curve In BoundingBox{-0.1, -0.1, -1, 1.6, 0.1, 1};
Physical Curve("hole") = Curve In BoundingBox{0.5, 0.2, -1, 1, 0.8, 1};
