#include "dataplane/proxy/token.h"

#include "dataplane/sip/base64.h"

/*
 * Dialogs outlive an upgrade, so every layout that was released must still be read.
 *
 * Format 1: shape, port, address, [user], [route], [local], code. The shape has the kind.
 * Format 2: shape, kind and flags, port, address, [listening port], [user, device], [route],
 *           [local], [name], [more flags], code. The shape has 3 in the place of a kind.
 */
#define KIND_MASK 0x03
#define FORMAT_2 0x03
#define TRANSPORT_SHIFT 2
#define HAS_IPV6 0x10
#define HAS_USER 0x20
#define HAS_ROUTE 0x40
#define HAS_NAME 0x80
#define FLAGS_SHIFT 2
#define CODE_SIZE 8
#define MAX_SIZE (2 + 2 + 16 + 2 + 10 + 3 + 2 + 4 + 1)

/* Only a Path has `local`, and only a dialog's token a route and a name. */
_Static_assert(MAX_SIZE - 2 + CODE_SIZE <= CODE_MOST_BYTES, "a token is one code");

/* Numbers are little-endian. */
ALWAYS_INLINE void add_number(struct code *bytes, uint64_t value, size_t size)
{
    value = htole64(value);
    memcpy(bytes->data + bytes->len, &value, sizeof(value));
    bytes->len += size;
}

ALWAYS_INLINE uint64_t take_number(struct code *bytes, size_t size)
{
    uint64_t value = load_le64(bytes->data + bytes->len);
    bytes->len += size;
    return size < 8 ? value & ((1ULL << 8 * size) - 1) : value;
}

static uint64_t token_code(const struct keys *keys, const struct code *bytes, uint64_t dialog)
{
    return hash_code((struct hash_key){keys->token.k0 ^ dialog, keys->token.k1}, bytes->data,
                     bytes->len);
}

void token_put(struct writer *out, const struct keys *keys, const struct token *token,
               uint64_t dialog)
{
    const struct sip_flow *flow = &token->flow;
    bool v4 = ip_is_v4(&flow->remote);
    uint64_t shape = FORMAT_2 | flow->transport << TRANSPORT_SHIFT | (v4 ? 0 : HAS_IPV6) |
                     (token->user ? HAS_USER : 0) | (token->route ? HAS_ROUTE : 0) |
                     (token->name ? HAS_NAME : 0);
    uint8_t role = (uint8_t)(token->kind | token->flags << FLAGS_SHIFT);
    struct code bytes;

    bytes.len = 0;
    add_number(&bytes, shape | (uint64_t)role << 8 | (uint64_t)flow->port << 16, 4);
    add_number(&bytes, load_le64(flow->remote.bytes), v4 ? 0 : 8);
    add_number(&bytes, load_le64(flow->remote.bytes + 8) >> (v4 ? 32 : 0), v4 ? 4 : 8);
    add_number(&bytes, flow->listen_port, flow->transport != SIP_UDP ? 2 : 0);
    add_number(&bytes, token->user, token->user ? 8 : 0);
    add_number(&bytes, token->device, token->user ? 2 : 0);
    add_number(&bytes, token->route, token->route ? 3 : 0);
    add_number(&bytes, token->local, token->kind == TOKEN_PATH ? 2 : 0);
    add_number(&bytes, token->name, token->name ? 4 : 0);
    add_number(&bytes, TOKEN_PUBLIC, token->flags & TOKEN_PUBLIC ? 1 : 0);
    add_number(&bytes, token_code(keys, &bytes, dialog), CODE_SIZE);
    add_number(&bytes, 0, 0);
    put_code(out, &bytes);
}

/* RFC 3261 §19.1.4: any character of a user part may come back as %XX. */
static __attribute__((noinline)) bool decode_escaped(struct str text, struct code *bytes)
{
    char plain[BASE64_SIZE(CODE_MOST_BYTES)];
    size_t len = 0;

    while (text.len && len < sizeof(plain))
        plain[len++] = sip_cut_unescaped(&text);
    return !text.len && code_read((struct str){plain, len}, bytes);
}

/* Leaves `bytes` at the code. */
static bool decode(struct str text, struct code *bytes, struct token *token)
{
    *bytes = (struct code){0};
    if (RARELY(!code_read(text, bytes)) && !decode_escaped(text, bytes))
        return false;
    size_t size = bytes->len;
    bytes->len = 0;
    uint8_t shape = (uint8_t)take_number(bytes, 1);
    bool format_2 = (shape & KIND_MASK) == FORMAT_2;
    uint8_t role = format_2 ? (uint8_t)take_number(bytes, 1) : shape;
    struct sip_flow *flow = &token->flow;

    token->kind = role & KIND_MASK;
    token->flags = format_2 ? role >> FLAGS_SHIFT : TOKEN_FORMAT_1 | TOKEN_CALL;
    flow->transport = shape >> TRANSPORT_SHIFT & 3;
    flow->interface = 0;
    flow->local = (struct ip_addr){{0}};
    flow->port = (uint16_t)take_number(bytes, 2);
    flow->remote = ip_from_wire(bytes->data + bytes->len, !(shape & HAS_IPV6));
    bytes->len += shape & HAS_IPV6 ? 16 : 4;
    flow->listen_port = (uint16_t)take_number(bytes, format_2 && flow->transport ? 2 : 0);
    token->user = take_number(bytes, shape & HAS_USER ? 8 : 0);
    token->device = (uint16_t)take_number(bytes, format_2 && shape & HAS_USER ? 2 : 0);
    token->route = (uint32_t)take_number(bytes, shape & HAS_ROUTE ? 3 : 0);
    token->local = (uint16_t)take_number(bytes, token->kind == TOKEN_PATH ? 2 : 0);
    token->name = (uint32_t)take_number(bytes, shape & HAS_NAME ? 4 : 0);
    token->flags |= take_number(bytes, format_2 && size > bytes->len + CODE_SIZE) & TOKEN_PUBLIC;
    return size == bytes->len + CODE_SIZE;
}

bool token_plausible(struct str text)
{
    struct code bytes;
    struct token token;
    return decode(text, &bytes, &token);
}

bool token_verify(struct str text, const struct keys *keys, uint64_t from, uint64_t to,
                  struct token *token)
{
    struct code bytes;

    if (!decode(text, &bytes, token))
        return false;
    /* The caller's tag is in From on the way to the callee, and in To on the way back. */
    uint64_t dialog = token->kind == TOKEN_PATH ? 0 : token->kind == TOKEN_CALLEE ? from : to;
    uint64_t expected = token_code(keys, &bytes, dialog);
    return take_number(&bytes, CODE_SIZE) == expected &&
           (token->kind == TOKEN_PATH || (from && to));
}
