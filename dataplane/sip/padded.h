/* The recogniser's speed for code that is not itself compiled for vectors, as control is not. */
#pragma once

#include "dataplane/sip/message.h"

/* As sip_parse(), for text that has PADDING after it. */
enum sip_fault sip_parse_padded(struct str text, struct sip_msg *msg);

/* vector_recognise.c */
bool sip_recognise_avx2(struct str text, struct sip_msg *msg);
