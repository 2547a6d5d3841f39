/* The recogniser alone, compiled for AVX2 as worker/vector_build.c is, for sip_parse_padded(). */
#define sip_recognise sip_recognise_avx2

#include "dataplane/sip/recognise.h"

#if __has_attribute(externally_visible)
/* NOLINTNEXTLINE(readability-redundant-declaration) */
__attribute__((externally_visible)) bool sip_recognise(struct str text, struct sip_msg *msg);
#endif

/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "dataplane/sip/recognise.c"
#include "dataplane/sip/vector/lines.c"
/* NOLINTEND(bugprone-suspicious-include) */
