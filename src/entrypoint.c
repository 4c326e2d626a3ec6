// R looks for R_init_qma here. Calling into the static library also makes the linker keep it.

#include <R_ext/Rdynload.h>

void R_init_qma_extendr(DllInfo *dll);
void register_extendr_panic_hook(void);

void R_init_qma(DllInfo *dll) {
  // A panic is reported as an R error, so Rust must not print it too.
  register_extendr_panic_hook();
  R_init_qma_extendr(dll);
  R_useDynamicSymbols(dll, FALSE);
}
