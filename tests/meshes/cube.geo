// A unit cube of 3 x 3 x 3 blocks. `-setnumber shape N` gives tets (0), hexes that are periodic in z (1) or prisms (2).
SetFactory("OpenCASCADE");
DefineConstant[shape = 0];
Rectangle(1) = {0, 0, 0, 1, 1};
Transfinite Curve{:} = 4; Transfinite Surface{1};
If (shape == 0)
  Extrude{0, 0, 1}{Surface{1}; Layers{3};}
ElseIf (shape == 1)
  Extrude{0, 0, 1}{Surface{1};}
  Transfinite Curve{:} = 4; Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{1};
  Periodic Surface{6} = {1} Translate{0, 0, 1};
Else
  Extrude{0, 0, 1}{Surface{1}; Layers{3}; Recombine;}
EndIf
Physical Surface("sides", 1) = {2:5};
Physical Surface("ends", 2) = {1, 6};
Physical Volume(1) = {1};
