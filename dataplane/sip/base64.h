/* Base64 in the URL alphabet, without padding: legal in a token, a user part and a path. */
#pragma once

#include "dataplane/sip/charset.h"
#include "dataplane/sip/writer.h"

#define IS_BASE64(c) (IS_ALNUM(c) || (c) == '-' || (c) == '_')
CHARSET(CHARS_BASE64, IS_BASE64);

#define BASE64_SIZE(bytes) (((bytes)*4 + 2) / 3)

void put_base64(struct writer *out, const void *data, size_t len);
/* Returns the number of bytes, or 0 unless `text` is how put_base64() writes at most `size`. */
size_t base64_decode(struct str text, void *data, size_t size);
