#include "control/config/node_name.h"

#include "dataplane/sip/siphash.h"

#define LONGEST_NAME 255
#define IS_NAME_HOST(c) (IS_HOST(c) || (c) == '*' || (c) == ':' || (c) == '[' || (c) == ']')
CHARSET(CHARS_NAME_HOST, IS_NAME_HOST);

char *name_read(struct str uri)
{
    if (str_starts_nocase(uri, STR("sip:")))
        uri = str_skip(uri, STR("sip:").len);
    struct str name = uri.len ? str_cut(&uri, ';') : STR("");
    const char *end = str_end(name);

    if (!name.len || name.len > LONGEST_NAME)
        return NULL;
    const char *at = span(&CHARS_TOKEN, name.p, end);
    const char *host = at > name.p && at < end && *at == '@' ? at + 1 : name.p;
    return host < end && span(&CHARS_NAME_HOST, host, end) == end ? text_dup(name) : NULL;
}

char *name_read_exact(struct str uri)
{
    g_autofree char *name = name_read(uri);
    return name && !name_is_pattern(name) ? g_steal_pointer(&name) : NULL;
}

bool name_is_pattern(const char *name)
{
    return strchr(name, '*');
}

const char *name_domain(const char *name)
{
    const char *at = strchr(name, '@');
    return at ? at + 1 : name;
}

static struct str user_of(const char *name)
{
    return str_range(name, name_domain(name));
}

gboolean name_equal(gconstpointer a, gconstpointer b)
{
    return a && b && strcasecmp(a, b) == 0 && str_eq(user_of(a), user_of(b));
}

guint name_hash(gconstpointer name)
{
    guint hash = 0;

    for (const char *p = name; *p; p++)
        hash = hash * 33 + (guchar)ascii_lower(*p);
    return hash;
}

uint32_t name_digest(const char *name)
{
    g_autofree char *host = g_ascii_strdown(name_domain(name), -1);
    uint64_t user = hash_digest((struct hash_key){0}, 0, user_of(name));

    return (uint32_t)hash_digest((struct hash_key){0}, user, str_of(host)) | 1;
}

bool name_matches(const char *pattern, const char *name)
{
    if (strcmp(pattern, "*") == 0 || strcmp(pattern, "*@*") == 0)
        return true;
    if (!name_is_pattern(pattern))
        return name_equal(pattern, name);
    g_autofree char *hosts = g_ascii_strdown(name_domain(pattern), -1);
    g_autofree char *host = g_ascii_strdown(name_domain(name), -1);
    struct str user = user_of(pattern);

    return (!user.len || str_eq(user, STR("*@")) || str_eq(user, user_of(name))) &&
           g_pattern_match_simple(hosts, host);
}

GPtrArray *names_new(void)
{
    return g_ptr_array_new_with_free_func(g_free);
}

GPtrArray *names_read(const struct sip_msg *msg, enum sip_header header)
{
    g_autoptr(GPtrArray) names = names_new();
    struct sip_values values = sip_values_of(msg, header);

    for (struct str value; sip_next_value(&values, &value);) {
        struct sip_address address;
        char *name = name_read(sip_parse_address(value, &address) ? address.uri : value);
        if (!name)
            return NULL;
        g_ptr_array_add(names, name);
    }
    return g_steal_pointer(&names);
}

int names_find(const GPtrArray *names, const char *name)
{
    for (guint i = 0; i < names->len; i++)
        if (name_equal(names->pdata[i], name))
            return (int)i;
    return -1;
}

bool names_have_pattern(const GPtrArray *names)
{
    for (guint i = 0; i < names->len; i++)
        if (name_is_pattern(names->pdata[i]))
            return true;
    return false;
}

void append_names(GString *out, const char *header, const GPtrArray *names)
{
    for (guint i = 0; i < names->len; i++)
        g_string_append_printf(out, "%s%s<sip:%s>%s", i ? "" : header, i ? ", " : ": ",
                               name_at(names, (int)i), i + 1 < names->len ? "" : "\r\n");
}

GPtrArray *names_copy(const GPtrArray *names)
{
    GPtrArray *copy = names_new();

    for (guint i = 0; i < names->len; i++)
        names_add(copy, names->pdata[i]);
    return copy;
}

GPtrArray *names_reversed(const GPtrArray *names, const char *left_out, const char *last)
{
    GPtrArray *reversed = names_new();

    for (guint i = names->len; i-- > 0;)
        if (!name_equal(names->pdata[i], left_out) && !name_equal(names->pdata[i], last))
            names_add(reversed, names->pdata[i]);
    names_add(reversed, last);
    return reversed;
}

bool names_equal(const GPtrArray *a, const GPtrArray *b)
{
    for (guint i = 0; a->len == b->len && i < a->len; i++)
        if (!name_equal(a->pdata[i], b->pdata[i]))
            return false;
    return a->len == b->len;
}
