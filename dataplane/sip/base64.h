/* Base64 in the URL alphabet, without padding: legal in a token, a user part and a path. */
#pragma once

#include "dataplane/sip/charset.h"
#include "dataplane/sip/writer.h"

#define IS_BASE64(c) (IS_ALNUM(c) || (c) == '-' || (c) == '_')
CHARSET(CHARS_BASE64, IS_BASE64);

#define BASE64_SIZE(bytes) (((bytes)*4 + 2) / 3)

/* A token, a branch or a tag. It has room for whole words and vectors to be loaded and stored. */
#define CODE_MOST_BYTES 48
struct code {
    uint8_t data[CODE_MOST_BYTES + 16];
    size_t len;
};

void put_base64(struct writer *out, const void *data, size_t len);
/* The same, and quicker. The two bytes after `len` are zeros. */
void put_code(struct writer *out, const struct code *code);
/* False unless `text` is what those write for 1 to CODE_MOST_BYTES. The bytes past `len` are
 * undefined. */
bool code_read(struct str text, struct code *code);
