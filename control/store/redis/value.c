/*
 * A version byte, a byte for the number of columns, and then the columns of each row: a type byte
 * and, but for NULL, a little-endian word of 8 bytes. That is the integer, or the length of the
 * text or the blob that follows.
 */
#include "control/store/redis/value.h"

#include "dataplane/sip/siphash.h"

#define VERSION 1
#define HEAD_SIZE 2

enum {
    TYPE_NULL = 'n',
    TYPE_INTEGER = 'i',
    TYPE_TEXT = 't',
    TYPE_BLOB = 'b',
};

struct column {
    char type;
    uint64_t word;
    struct str bytes;
};

void value_append_row(GString *value, sqlite3_stmt *row)
{
    int columns = sqlite3_column_count(row);

    if (!value->len)
        append(value, (struct str){(char[]){VERSION, (char)(columns - 1)}, HEAD_SIZE});
    for (int i = 1; i < columns; i++) {
        int type = sqlite3_column_type(row, i);
        bool has_bytes = type == SQLITE_TEXT || type == SQLITE_BLOB;
        struct str bytes = has_bytes ? db_bytes(row, i) : STR_NONE;
        uint64_t word = htole64(has_bytes ? bytes.len : (uint64_t)sqlite3_column_int64(row, i));
        g_string_append_c(value, type == SQLITE_NULL   ? TYPE_NULL
                                 : !has_bytes          ? TYPE_INTEGER
                                 : type == SQLITE_TEXT ? TYPE_TEXT
                                                       : TYPE_BLOB);
        if (type != SQLITE_NULL)
            append(value, (struct str){(const char *)&word, sizeof(word)});
        append(value, bytes);
    }
}

static bool read_column(struct str value, size_t *at, struct column *column)
{
    if (*at >= value.len)
        return false;
    *column = (struct column){value.p[(*at)++]};
    if (column->type == TYPE_NULL)
        return true;
    if (value.len - *at < sizeof(column->word))
        return false;
    column->word = load_le64(value.p + *at);
    *at += sizeof(column->word);
    if (column->type == TYPE_INTEGER)
        return true;
    if ((column->type != TYPE_TEXT && column->type != TYPE_BLOB) || column->word > value.len - *at)
        return false;
    column->bytes = (struct str){value.p + *at, column->word};
    *at += column->word;
    return true;
}

bool value_is_sound(struct str value, int columns)
{
    struct column column;

    if (value.len <= HEAD_SIZE || value.p[0] != VERSION || value.p[1] != columns)
        return false;
    for (size_t at = HEAD_SIZE; at < value.len;)
        for (int i = 0; i < columns; i++)
            if (!read_column(value, &at, &column))
                return false;
    return true;
}

void value_bind_row(struct str value, size_t *at, sqlite3_stmt *statement, int first)
{
    struct column column;

    *at = MAX(*at, HEAD_SIZE);
    for (int i = first; i < first + value.p[1] && read_column(value, at, &column); i++) {
        if (column.type == TYPE_NULL)
            sqlite3_bind_null(statement, i);
        else if (column.type == TYPE_INTEGER)
            sqlite3_bind_int64(statement, i, (int64_t)column.word);
        else if (column.type == TYPE_TEXT)
            sqlite3_bind_text(statement, i, column.bytes.p, (int)column.bytes.len, SQLITE_STATIC);
        else
            sqlite3_bind_blob(statement, i, column.bytes.p, (int)column.bytes.len, SQLITE_STATIC);
    }
}
