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

/* Only a Path has `local`, and only a dialog's token a name. */
_Static_assert(MAX_SIZE - 2 + CODE_SIZE <= CODE_MOST_BYTES, "a token is one code");

/* Numbers are little-endian. Both move `*at` on. */
ALWAYS_INLINE void add_number(uint8_t **at, uint64_t value, size_t size)
{
    value = htole64(value);
    memcpy(*at, &value, sizeof(value));
    *at += size;
}

ALWAYS_INLINE uint64_t take_number(const uint8_t **at, size_t size)
{
    uint64_t value = low_bits(load_le64(*at), 8 * size);

    *at += size;
    return value;
}

/* Of its bytes up to `end`. */
static __attribute__((noinline)) uint64_t token_code(const struct keys *keys, const uint8_t *bytes,
                                                     const uint8_t *end, uint64_t dialog)
{
    return hash_code((struct hash_key){keys->token.k0 ^ dialog, keys->token.k1}, bytes,
                     (size_t)(end - bytes));
}

INLINED void token_put(struct writer *out, const struct keys *keys, const struct token *token,
                       uint64_t dialog)
{
    const struct sip_flow *flow = &token->flow;
    bool v4 = ip_is_v4(&flow->remote);
    uint64_t shape = FORMAT_2 | flow->transport << TRANSPORT_SHIFT | (v4 ? 0 : HAS_IPV6) |
                     (token->user ? HAS_USER : 0) | (token->route ? HAS_ROUTE : 0) |
                     (token->name ? HAS_NAME : 0);
    uint8_t role = (uint8_t)(token->kind | token->flags << FLAGS_SHIFT);
    uint8_t more = token->extras | (token->flags & TOKEN_PUBLIC);
    struct code bytes;
    uint8_t *at = bytes.data;

    add_number(&at, shape | (uint64_t)role << 8 | (uint64_t)flow->port << 16, 4);
    add_number(&at, load_le64(flow->remote.bytes), v4 ? 0 : 8);
    add_number(&at, load_le64(flow->remote.bytes + 8) >> (v4 ? 32 : 0), v4 ? 4 : 8);
    if (RARELY(flow->transport != SIP_UDP))
        add_number(&at, flow->listen_port, 2);
    if (token->user) {
        add_number(&at, token->user, 8);
        add_number(&at, token->device, 2);
    }
    add_number(&at, token->route, token->route ? 3 : 0);
    if (RARELY(token->kind == TOKEN_PATH))
        add_number(&at, token->local, 2);
    if (RARELY(token->name))
        add_number(&at, token->name, 4);
    add_number(&at, more, more ? 1 : 0);
    add_number(&at, token_code(keys, bytes.data, at, dialog), CODE_SIZE);
    add_number(&at, 0, 0);
    bytes.len = (size_t)(at - bytes.data);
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

/* Returns where the code should be. */
ALWAYS_INLINE const uint8_t *read_fields(const uint8_t *at, size_t size, bool format_2,
                                         struct token *token)
{
    const uint8_t *code = at + size - CODE_SIZE;
    uint8_t shape = (uint8_t)take_number(&at, 1);
    uint8_t role = format_2 ? (uint8_t)take_number(&at, 1) : shape;
    struct sip_flow *flow = &token->flow;
    uint8_t transport = shape >> TRANSPORT_SHIFT & 3;
    uint8_t flags = format_2 ? role >> FLAGS_SHIFT : TOKEN_FORMAT_1 | TOKEN_CALL;

    zero_bytes(&flow->local, sizeof(*token) - offsetof(struct token, flow.local));
    token->kind = role & KIND_MASK;
    flow->transport = transport;
    flow->port = (uint16_t)take_number(&at, 2);
    flow->remote = ip_from_wire(at, !(shape & HAS_IPV6));
    at += shape & HAS_IPV6 ? 16 : 4;
    if (RARELY(format_2 && transport))
        flow->listen_port = (uint16_t)take_number(&at, 2);
    if (shape & HAS_USER) {
        token->user = take_number(&at, 8);
        token->device = (uint16_t)take_number(&at, format_2 ? 2 : 0);
    }
    token->route = (uint32_t)take_number(&at, shape & HAS_ROUTE ? 3 : 0);
    if (RARELY((role & KIND_MASK) == TOKEN_PATH))
        token->local = (uint16_t)take_number(&at, 2);
    if (RARELY(shape & HAS_NAME))
        token->name = (uint32_t)take_number(&at, 4);
    if (RARELY(format_2 && at < code)) {
        flags |= *at & TOKEN_PUBLIC;
        token->extras = *at++ & ~TOKEN_PUBLIC;
    }
    token->flags = flags;
    return at;
}

static RARE const uint8_t *read_format_1(const struct code *bytes, struct token *token)
{
    return read_fields(bytes->data, bytes->len, false, token);
}

/* Returns where the code is, or NULL. */
ALWAYS_INLINE const uint8_t *decode(struct str text, struct code *bytes, struct token *token)
{
    /* A token that is too short for its shape is read past its end. */
    zero_bytes(bytes->data, sizeof(bytes->data));
    if ((RARELY(!code_read(text, bytes)) && !decode_escaped(text, bytes)) || bytes->len < CODE_SIZE)
        return NULL;
    const uint8_t *code = USUALLY((*bytes->data & KIND_MASK) == FORMAT_2)
                              ? read_fields(bytes->data, bytes->len, true, token)
                              : read_format_1(bytes, token);
    return code + CODE_SIZE == bytes->data + bytes->len ? code : NULL;
}

bool token_plausible(struct str text)
{
    struct code bytes;
    struct token token;

    return decode(text, &bytes, &token);
}

__attribute__((noinline)) bool token_verify(struct str text, const struct keys *keys, uint64_t from,
                                            uint64_t to, struct token *token)
{
    struct code bytes;
    const uint8_t *code = decode(text, &bytes, token);

    if (RARELY(!code))
        return false;
    /* The caller's tag is in From on the way to the callee, and in To on the way back. */
    uint64_t dialog = token->kind == TOKEN_PATH ? 0 : token->kind == TOKEN_CALLEE ? from : to;
    return load_le64(code) == token_code(keys, bytes.data, code, dialog) &&
           (token->kind == TOKEN_PATH || (from && to));
}
