/* Stops a build that reserves r9, which the assembly kernels use. Define ICC_PLAIN_C for such a
 * build. No macro tells of -ffixed-r9, so this asks the compiler for that register. */
#include "icc_compiler.h"

#if ICC_DSP
static __attribute__((used)) void claim_r9(void) {
    uint32_t r9;        /* the only high register that is left */
    __asm__ volatile("" /* If this fails, r9 is reserved: define ICC_PLAIN_C. */
                     : "=h"(r9)
                     :
                     : "r8", "r10", "r11", "r12", "lr");
}
#endif
