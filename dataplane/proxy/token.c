#include "dataplane/proxy/token.h"

#include "dataplane/sip/base64.h"

/*
 * flags, port, address, [user], [route], [local], code. Dialogs outlive an upgrade, so a later
 * layout needs a kind of its own, and this one must still be read.
 */
#define KIND_MASK 0x03
#define TRANSPORT_SHIFT 2
#define HAS_IPV6 0x10
#define HAS_USER 0x20
#define HAS_ROUTE 0x40
#define CODE_SIZE 8
#define MAX_SIZE (1 + 2 + 16 + 8 + 3 + 2 + CODE_SIZE)

/* Numbers are little-endian. The buffer has room to store and load whole words. */
struct bytes {
    uint8_t data[MAX_SIZE + 8];
    size_t len;
};

static void add_number(struct bytes *bytes, uint64_t value, size_t size)
{
    value = htole64(value);
    memcpy(bytes->data + bytes->len, &value, sizeof(value));
    bytes->len += size;
}

static uint64_t take_number(struct bytes *bytes, size_t size)
{
    uint64_t value = load_le64(bytes->data + bytes->len);
    bytes->len += size;
    return size < 8 ? value & ((1ULL << 8 * size) - 1) : value;
}

static uint64_t token_code(const struct keys *keys, const struct bytes *bytes, uint64_t dialog)
{
    return hash_code((struct hash_key){keys->token.k0 ^ dialog, keys->token.k1}, bytes->data,
                     bytes->len);
}

static size_t size_of(uint8_t flags)
{
    return 3 + (flags & HAS_IPV6 ? 16 : 4) + (flags & HAS_USER ? 8 : 0) +
           (flags & HAS_ROUTE ? 3 : 0) + ((flags & KIND_MASK) == TOKEN_PATH ? 2 : 0) + CODE_SIZE;
}

void token_put(struct writer *out, const struct keys *keys, const struct token *token,
               uint64_t dialog)
{
    bool v4 = ip_is_v4(&token->remote);
    struct bytes bytes;

    bytes.len = 0;
    add_number(&bytes,
               token->kind | token->transport << TRANSPORT_SHIFT | (v4 ? 0 : HAS_IPV6) |
                   (token->user ? HAS_USER : 0) | (token->route ? HAS_ROUTE : 0) | token->port << 8,
               3);
    add_number(&bytes, load_le64(token->remote.bytes), v4 ? 0 : 8);
    add_number(&bytes, load_le64(token->remote.bytes + 8) >> (v4 ? 32 : 0), v4 ? 4 : 8);
    add_number(&bytes, token->user, token->user ? 8 : 0);
    add_number(&bytes, token->route, token->route ? 3 : 0);
    add_number(&bytes, token->local, token->kind == TOKEN_PATH ? 2 : 0);
    add_number(&bytes, token_code(keys, &bytes, dialog), CODE_SIZE);
    put_base64(out, bytes.data, bytes.len);
}

static bool decode(struct str text, struct bytes *bytes)
{
    *bytes = (struct bytes){0};
    size_t size = base64_decode(text, bytes->data, MAX_SIZE);
    return size == size_of(bytes->data[0]);
}

bool token_plausible(struct str text)
{
    struct bytes bytes;
    return decode(text, &bytes);
}

bool token_verify(struct str text, const struct keys *keys, uint64_t from, uint64_t to,
                  struct token *token)
{
    struct bytes bytes;

    if (!decode(text, &bytes))
        return false;
    uint8_t flags = (uint8_t)take_number(&bytes, 1);
    token->kind = flags & KIND_MASK;
    token->transport = flags >> TRANSPORT_SHIFT & 3;
    token->port = (uint16_t)take_number(&bytes, 2);
    token->remote = ip_from_wire(bytes.data + bytes.len, !(flags & HAS_IPV6));
    bytes.len += flags & HAS_IPV6 ? 16 : 4;
    token->user = take_number(&bytes, flags & HAS_USER ? 8 : 0);
    token->route = (uint32_t)take_number(&bytes, flags & HAS_ROUTE ? 3 : 0);
    token->local = (uint16_t)take_number(&bytes, token->kind == TOKEN_PATH ? 2 : 0);

    /* The caller's tag is in From on the way to the callee, and in To on the way back. */
    uint64_t dialog = token->kind == TOKEN_PATH ? 0 : token->kind == TOKEN_CALLEE ? from : to;
    uint64_t expected = token_code(keys, &bytes, dialog);
    return take_number(&bytes, CODE_SIZE) == expected && (token->kind == TOKEN_PATH || to);
}
