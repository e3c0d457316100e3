// CuPy's complex type needs only these from Thrust, whose own header requires a CUDA compiler.
#define THRUST_NAMESPACE_BEGIN namespace thrust {
#define THRUST_NAMESPACE_END }
#define THRUST_NS_QUALIFIER ::thrust
