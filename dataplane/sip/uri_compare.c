#include "dataplane/sip/uri_compare.h"

static __attribute__((noinline)) bool equal_unescaped(struct str a, struct str b, bool any_case)
{
    while (a.len && b.len) {
        char one = sip_cut_unescaped(&a);
        char other = sip_cut_unescaped(&b);
        if (any_case ? ascii_lower(one) != ascii_lower(other) : one != other)
            return false;
    }
    return !a.len && !b.len;
}

static bool has_percent(uint64_t bytes)
{
    const uint64_t ones = 0x0101010101010101;

    bytes ^= '%' * ones;
    return (bytes - ones) & ~bytes & 0x80 * ones;
}

INLINED bool sip_user_equal(struct str a, struct str b)
{
    /* With no escape among their first bytes, those may settle it. They do for two tokens. */
    if (a.len >= 4 && b.len >= 4 && !has_percent(load_bytes(a.p, 4) << 32 | load_bytes(b.p, 4)) &&
        load_bytes(a.p, 4) != load_bytes(b.p, 4))
        return false;
    return equal_unescaped(a, b, false);
}

bool sip_host_equal(const struct sip_host *a, const struct sip_host *b)
{
    if (a->numeric || b->numeric)
        return a->numeric && b->numeric && ip_eq(&a->addr, &b->addr);
    return str_eq_nocase(sip_without_final_dot(a->text), sip_without_final_dot(b->text));
}

/* `list` starts with the ";" or the "?" that brings it in. */
static bool find_pair(struct str list, char separator, struct str name, struct str *value)
{
    for (list = str_skip(list, list.len > 0); list.len;) {
        *value = str_cut(&list, separator);
        if (equal_unescaped(str_cut(value, '='), name, true))
            return true;
    }
    return false;
}

static bool must_be_in_both(struct str name)
{
    static const char *const names[] = {"transport", "user", "ttl", "method", "maddr"};

    for (size_t i = 0; i < ARRAY_SIZE(names); i++)
        if (equal_unescaped(name, str_of(names[i]), true))
            return true;
    return false;
}

/* Whether `others` agrees with each parameter, or each header, of `list`. */
static bool agrees(struct str list, struct str others, char separator)
{
    bool headers = separator == '&';

    for (list = str_skip(list, list.len > 0); list.len;) {
        struct str value = str_cut(&list, separator);
        struct str name = str_cut(&value, '=');
        struct str other;
        if (!headers && equal_unescaped(name, STR("max-size"), true))
            continue;
        if (find_pair(others, separator, name, &other) ? !equal_unescaped(value, other, true)
                                                       : headers || must_be_in_both(name))
            return false;
    }
    return true;
}

bool sip_uri_equal(const struct sip_uri *a, const struct sip_uri *b)
{
    return str_eq(a->text, b->text) ||
           (a->scheme == b->scheme && a->host.port == b->host.port &&
            sip_host_equal(&a->host, &b->host) && sip_user_equal(a->user, b->user) &&
            agrees(a->params, b->params, ';') && agrees(b->params, a->params, ';') &&
            agrees(a->headers, b->headers, '&') && agrees(b->headers, a->headers, '&'));
}
