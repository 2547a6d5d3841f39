#include "control/ctl/user_columns.h"

#include "control/base/text.h"

static const struct {
    const char *name;
    enum user_column column;
    bool yields; /* to another name for the same column */
} headings[] = {
    {"user", COLUMN_USER},         {"username", COLUMN_USER},
    {"user-name", COLUMN_USER},    {"aor", COLUMN_USER, true},
    {"login", COLUMN_USER, true},  {"extension", COLUMN_USER, true},
    {"domain", COLUMN_DOMAIN},     {"realm", COLUMN_DOMAIN, true},
    {"password", COLUMN_PASSWORD}, {"secret", COLUMN_PASSWORD, true},
    {"ha1", COLUMN_HA1},           {"ha1b", COLUMN_HA1B},
};

enum user_column user_column_of(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(headings); i++)
        if (strcmp(headings[i].name, name) == 0)
            return headings[i].column;
    return COLUMN_KINDS;
}

/* One name is not enough, since a password may be "user" or "password". */
bool user_columns_are_named(char **cells, unsigned count)
{
    unsigned known = 0;

    for (unsigned i = 0; i < count; i++)
        known |= 1U << user_column_of(cells[i]);
    return known & 1U << COLUMN_USER && known & (1U << COLUMN_PASSWORD | 1U << COLUMN_HA1);
}

const char *user_columns_from_names(struct user_columns *columns, char **names, unsigned count)
{
    *columns = (struct user_columns){.width = count};
    for (size_t k = 0; k < ARRAY_SIZE(headings); k++) {
        unsigned *at = &columns->at[headings[k].column];
        if (*at && headings[k].yields)
            continue;
        for (unsigned i = 0; i < count; i++) {
            if (strcmp(headings[k].name, names[i]) != 0)
                continue;
            if (*at)
                return "two columns are for the same thing; put # before the name of one";
            *at = i + 1;
        }
    }
    return user_columns_are_named(names, count)
               ? NULL
               : "the columns must include user, and password or ha1";
}

static bool is_served(const char *cell, const GPtrArray *domains)
{
    for (guint i = 0; i < domains->len; i++)
        if (g_ascii_strcasecmp(cell, domains->pdata[i]) == 0)
            return true;
    return false;
}

const char *user_columns_from_row(struct user_columns *columns, char **cells, unsigned count,
                                  const GPtrArray *domains)
{
    /* Kamailio's `subscriber`, perhaps with its id first. */
    unsigned ids =
        count > 3 && !cells[0][strspn(cells[0], "0123456789")] && !is_served(cells[1], domains);

    /* A heading in other words would become an account, with a password that anybody can guess. */
    if (count <= 2 && !strchr(cells[0], '@'))
        return "no row names the columns, and this one has no domain, so it may be a heading or a "
               "user; put user,password on top, or give --columns user,password";
    if (count <= 2)
        *columns = (struct user_columns){{[COLUMN_USER] = 1, [COLUMN_PASSWORD] = 2}, 2};
    else if (is_served(cells[ids + 1], domains))
        *columns = (struct user_columns){{ids + 1, ids + 2, ids + 3, ids + 4, ids + 5}, ids + 5};
    else
        return "no row names the columns, and this one is neither user,password nor "
               "username,domain,password,ha1 with one of sipweir's `domains`; put a row of such "
               "names on top, or give --columns";
    return NULL;
}
