/* Which column of a table of users has what: by its header, by --columns, or by its first row. */
#pragma once

#include <glib.h>
#include <stdbool.h>

enum user_column {
    COLUMN_USER,
    COLUMN_DOMAIN,
    COLUMN_PASSWORD,
    COLUMN_HA1,
    COLUMN_HA1B, /* Kamailio's, for the username USER@DOMAIN */
    COLUMN_KINDS
};

struct user_columns {
    unsigned at[COLUMN_KINDS]; /* from 1; 0 for none */
    unsigned width;            /* 0 until they are known */
};

bool user_columns_are_named(char **cells, unsigned count);
/* These return what is wrong, or NULL. Names that are not known are passed over. */
const char *user_columns_from_names(struct user_columns *columns, char **names, unsigned count);
const char *user_columns_from_row(struct user_columns *columns, char **cells, unsigned count,
                                  const GPtrArray *domains);
/* COLUMN_KINDS for a name that is not known. */
enum user_column user_column_of(const char *name);
