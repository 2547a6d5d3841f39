/* The keyed token in our Record-Route and Path values. It names the hop on one side. */
#pragma once

#include "dataplane/tables/keys.h"

enum token_kind {
    TOKEN_CALLER,
    TOKEN_CALLEE,
    TOKEN_PATH, /* a phone that registers through us, in no dialog */
};

struct token {
    uint8_t kind;
    uint8_t transport;
    uint16_t port;
    struct ip_addr remote;
    uint64_t user;  /* whose binding has the hop's limit, or 0 */
    uint32_t route; /* the id of the route that the dialog took, or 0 */
    uint16_t local; /* TOKEN_PATH: the id of the address that the phone knows us by */
};

/* `dialog` is the digest of the Call-ID and the caller's tag; 0 for TOKEN_PATH. */
void token_put(struct writer *out, const struct keys *keys, const struct token *token,
               uint64_t dialog);
/*
 * False unless it is ours, and, for a dialog's token, the request has the Call-ID and the tag
 * that it was made for. `from` and `to` are the request's digests of those.
 */
bool token_verify(struct str text, const struct keys *keys, uint64_t from, uint64_t to,
                  struct token *token);
/* Whether it has the form of one, which is no proof. */
bool token_plausible(struct str text);
