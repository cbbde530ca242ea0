// A strip of two materials, which share the slanted line 7.
Point(1) = {0, 0, 0};    Point(2) = {0.5, 0, 0};  Point(3) = {1.5, 0, 0};
Point(4) = {1.5, 0.5, 0};  Point(5) = {1, 0.5, 0};  Point(6) = {0, 0.5, 0};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6};   Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7};  Plane Surface(2) = {2};

// These names are what [region.NAME] in the case file refers to.
Physical Surface("fast") = {1};
Physical Surface("slow") = {2};
