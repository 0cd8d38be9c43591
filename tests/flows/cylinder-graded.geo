// The channel of Schaefer and Turek (1996), with few cells that grow away from the cylinder.
DefineConstant[ far = 0.1, near = 0.015, grow = 0.5, wake = 0.05 ];
Point(1)={0,0,0};Point(2)={2.2,0,0};Point(3)={2.2,0.41,0};Point(4)={0,0.41,0};
Line(1)={1,2};Line(2)={2,3};Line(3)={3,4};Line(4)={4,1};
Point(5)={.2,.2,0};Point(6)={.25,.2,0};Point(7)={.2,.25,0};Point(8)={.15,.2,0};Point(9)={.2,.15,0};
Circle(5)={6,5,7};Circle(6)={7,5,8};Circle(7)={8,5,9};Circle(8)={9,5,6};
Curve Loop(1)={1:4};Curve Loop(2)={5:8};Plane Surface(1)={1,2};
Physical Curve("inlet")={4};Physical Curve("outlet")={2};Physical Curve("walls")={1,3};Physical Curve("cylinder")={5:8};Physical Surface("fluid")={1};
Field[1]=MathEval;Field[1].F=Sprintf("min(%g + (%g)*abs(x-0.2)/2, %g+(%g)*(sqrt((x-.2)^2+(y-.2)^2)-.05))",wake,far-wake,near,grow);
Background Field=1;Mesh.MeshSizeExtendFromBoundary=0;Mesh.MeshSizeFromPoints=0;
