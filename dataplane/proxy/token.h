/* The keyed token in our Record-Route and Path values. It names the hop on one side. */
#pragma once

#include "dataplane/tables/keys.h"

/* No token is shorter, so a user part that is cannot even be a damaged one. */
#define TOKEN_SHORTEST 18

enum token_kind {
    TOKEN_CALLER,
    TOKEN_CALLEE,
    TOKEN_PATH, /* a phone that registers through us, in no dialog */
};

enum token_flag {
    TOKEN_TRUSTED = 1 << 0,      /* its side is trusted or a trunk; if not, it is a phone */
    TOKEN_FROM_TRUSTED = 1 << 1, /* the other side is, so it opens nothing from elsewhere */
    TOKEN_CALL = 1 << 2,         /* an INVITE made it */
    /* This copy was shown to its own side alone. With it a phone can move that side. */
    TOKEN_OWN = 1 << 3,
    TOKEN_CONTACT = 1 << 4,  /* a trusted side named no proxy, so a new Contact moves it */
    TOKEN_NAMED = 1 << 5,    /* the hop is what that side named, and not the first one */
    TOKEN_FORMAT_1 = 1 << 6, /* it has only a hop, and is taken for a call's */
    TOKEN_PUBLIC = 1 << 7,   /* its side is the public network, whatever becomes of its route */
};

/* These share the last byte with TOKEN_PUBLIC. */
enum token_extra {
    TOKEN_ACCEPT = 3,        /* the api_accept of the request that made the dialog */
    TOKEN_FROM_CSS = 1 << 2, /* of a Path's kind, it leads from the outside CSS to the target */
};

struct token {
    struct sip_flow flow; /* without our own end */
    uint8_t kind;
    uint8_t flags;
    uint16_t device; /* the user's binding that is this side, or 0 */
    uint16_t local;  /* TOKEN_PATH: the id of the address that the phone knows us by */
    uint32_t route;  /* the id of the route that the dialog took, or 0 */
    uint32_t name;   /* a digest of the host name that a trusted side named, or 0 */
    uint8_t extras;
    uint64_t user; /* whose binding has the hop's limit, or 0 */
};

/* `dialog` is the digest of the Call-ID and the caller's tag; 0 for TOKEN_PATH. */
void token_put(struct writer *out, const struct keys *keys, const struct token *token,
               uint64_t dialog);
/*
 * False unless it is ours, and, for a dialog's token, the request has the Call-ID and the tag
 * that it was made for. `from` and `to` are the request's digests of those. `text` may be escaped.
 */
bool token_verify(struct str text, const struct keys *keys, uint64_t from, uint64_t to,
                  struct token *token);
/* Whether it has the form of one, which is no proof. */
bool token_plausible(struct str text);

static inline bool token_is_of_phone(const struct token *token)
{
    return !(token->flags & (TOKEN_TRUSTED | TOKEN_FORMAT_1));
}
