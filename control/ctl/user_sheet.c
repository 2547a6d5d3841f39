#include "control/ctl/user_sheet.h"

#include <stdlib.h>

#include "control/base/sheet.h"
#include "control/sip/digest/hashes.h"

#define MD5_DIGITS 32
#define SHA256_DIGITS 64
#define HEX "0123456789abcdefABCDEF"

struct reading {
    struct user_sheet *sheet;
    struct user_columns columns;
    bool has_header, guessed;
    bool has_plain_password; /* one that does not look like a hash */
    char **cells, **verbatim;
    unsigned count;
    GString *entry, *unknown;
    char *cause;
    int line;
};

static G_GNUC_PRINTF(2, 3) bool fail(struct reading *reading, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    reading->cause = g_strdup_vprintf(format, args);
    va_end(args);
    return false;
}

/* As SQL's clients write it. */
static bool is_null(const char *text)
{
    return strcmp(text, "NULL") == 0 || strcmp(text, "\\N") == 0;
}

/* Empty if there is none. */
static const char *cell(const struct reading *reading, enum user_column column)
{
    unsigned at = reading->columns.at[column];
    const char *text = at && at <= reading->count ? reading->cells[at - 1] : "";

    return is_null(text) ? "" : text;
}

static bool is_hash(const char *text, size_t digits)
{
    return strlen(text) == digits && strspn(text, HEX) == digits;
}

static bool refuse_domain(struct reading *reading, const char *start)
{
    const GPtrArray *domains = reading->sheet->domains;

    return fail(reading, "%s; sipweir's `domains` has %s%s", start,
                domains->len ? (const char *)domains->pdata[0] : "none",
                domains->len > 1 ? " and others" : "");
}

/* Where the columns were guessed, a bare name could be a heading that is not known. */
static const char *usual_domain(const struct reading *reading)
{
    const struct user_sheet *sheet = reading->sheet;

    if (sheet->domain || reading->guessed || sheet->domains->len != 1)
        return sheet->domain;
    return sheet->domains->pdata[0];
}

static bool read_name(struct reading *reading, char **user, char **domain)
{
    const char *given = cell(reading, COLUMN_USER);
    const char *column = cell(reading, COLUMN_DOMAIN);
    const char *host = strchr(given, '@') ? NULL : *column ? column : usual_domain(reading);
    g_autofree char *name = g_strjoin("@", given, host, NULL);

    if (!*given)
        return fail(reading, "the user is missing");
    if (!strchr(name, '@'))
        return refuse_domain(reading,
                             "the user has no domain: write USER@DOMAIN, or give --domain");
    if (!user_name_read(name, user, domain) || strchr(*user, '@'))
        return fail(reading, "the user is not of the form USER or USER@DOMAIN, with no spaces");
    if (strpbrk(*user, ".,") && sheet_took_for_quantity(*user) &&
        !(*user)[strspn(*user, "0123456789+.,Ee")])
        return fail(reading, "the spreadsheet has taken the user for a quantity; format the "
                             "column as text");
    if (!host && *column && g_ascii_strcasecmp(column, *domain) != 0)
        return fail(reading, "the user has one domain, and the column `domain` has another");
    return g_ptr_array_find_with_equal_func(reading->sheet->domains, *domain, g_str_equal, NULL) ||
           refuse_domain(reading, "the user's domain is not served");
}

static void add_word(struct reading *reading, const char *word)
{
    g_string_append_c(reading->entry, ' ');
    for (; *word; word++)
        g_string_append_c(reading->entry, ascii_lower(*word));
}

/* As 1.23457E+11, which has lost digits. */
static bool is_rounded(const char *text)
{
    return g_ascii_isdigit(*text) && strstr(text, "E+") && !text[strspn(text, "0123456789.,E+")];
}

static bool check_password(struct reading *reading, const char *password)
{
    const char *trimmed = cell(reading, COLUMN_PASSWORD);

    if (!g_utf8_validate(password, -1, NULL))
        return fail(reading, "the password is not UTF-8 text; save the table as \"CSV UTF-8\"");
    if (strpbrk(password, "\r\n"))
        return fail(reading, "the password has a line break; is a quotation mark missing?");
    if (is_rounded(password))
        return fail(reading, "the spreadsheet has taken the password for a quantity; format the "
                             "column as text");
    if (strcmp(password + (*password == '\''), trimmed) != 0)
        return fail(reading, "the password starts or ends with a space, which may be one that does "
                             "not show; take it out, or set this password with `user add`");
    return true;
}

static bool add_password(struct reading *reading, const char *user, const char *domain)
{
    const char *password = reading->verbatim[reading->columns.at[COLUMN_PASSWORD] - 1];
    const char *ha1 = cell(reading, COLUMN_HA1);
    g_autofree char *full_name = g_strconcat(user, "@", domain, NULL);
    bool agrees = !*ha1;

    if (!check_password(reading, password))
        return false;
    reading->has_plain_password |=
        !is_hash(password, MD5_DIGITS) && !is_hash(password, SHA256_DIGITS);
    for (unsigned i = 0; i < 2 * DIGEST_ALGORITHMS; i++) {
        g_autoptr(GString) hash =
            digest_of(i % DIGEST_ALGORITHMS, i < DIGEST_ALGORITHMS ? user : full_name, domain,
                      password, NULL);
        agrees |= g_ascii_strcasecmp(hash->str, ha1) == 0;
        g_string_append_c(reading->entry, ' ');
        append(reading->entry, text_of(hash));
    }
    return agrees || fail(reading, "the ha1 is not that of this user, domain and password; to use "
                                   "one of the two, name only that one in --columns");
}

static bool add_ha1(struct reading *reading)
{
    const char *ha1 = cell(reading, COLUMN_HA1), *ha1b = cell(reading, COLUMN_HA1B);
    bool is_md5 = is_hash(ha1, MD5_DIGITS);

    if (!*ha1)
        return fail(reading, "there is no password and no ha1");
    if ((!is_md5 && !is_hash(ha1, SHA256_DIGITS)) || (*ha1b && !is_hash(ha1b, strlen(ha1))))
        return fail(reading, "an ha1 must be 32 hexadecimal digits, or 64 for SHA-256");
    if (is_md5 && !reading->sheet->takes_md5)
        return fail(reading, "the ha1 is of MD5, which `registrar.algorithms` does not list");
    if (!is_md5 && !reading->sheet->offers_sha256)
        return fail(reading,
                    "the ha1 is of SHA-256, so `registrar.algorithms` must list that first");
    for (const char *const *hash = (const char *[]){ha1, ha1b, ""}; **hash; hash++) {
        add_word(reading, is_md5 ? *hash : reading->unknown->str);
        add_word(reading, is_md5 ? reading->unknown->str : *hash);
    }
    return true;
}

static bool read_user(struct reading *reading)
{
    struct user_sheet *sheet = reading->sheet;
    g_autofree char *user = NULL;
    g_autofree char *domain = NULL;

    if (reading->count > reading->columns.width)
        return fail(reading, "the row has more cells than there are columns; put quotes around one "
                             "that has the separator in it");
    if (!read_name(reading, &user, &domain))
        return false;
    g_string_assign(reading->entry, domain);
    g_string_append(g_string_append_c(reading->entry, ' '), user);
    if (!(*cell(reading, COLUMN_PASSWORD) ? add_password(reading, user, domain) : add_ha1(reading)))
        return false;
    struct user_entry entry = {g_string_chunk_insert(sheet->texts, reading->entry->str),
                               reading->line};
    g_array_append_val(sheet->entries, entry);
    return true;
}

static bool on_row(void *argument, char **cells, unsigned count, int line)
{
    struct reading *reading = argument;
    const struct user_sheet *sheet = reading->sheet;
    bool is_first = !reading->columns.width;
    const char *cause = NULL;

    if (g_str_has_prefix(cells[0], "# ") ||
        (count == 1 && (*cells[0] == '#' || strcmp(cells[0], "sep=") == 0)))
        return true;
    reading->cells = cells;
    reading->count = count;
    reading->line = line;
    if (is_first && sheet->given.width)
        reading->columns = sheet->given;
    else if (is_first && reading->has_header)
        cause = user_columns_from_names(&reading->columns, cells, count);
    else if (is_first)
        cause = user_columns_from_row(&reading->columns, cells, count, sheet->domains);
    reading->guessed = !sheet->given.width && !reading->has_header;
    if (cause)
        return fail(reading, "%s", cause);
    return (is_first && reading->has_header) || read_user(reading);
}

static int compare_entries(const void *a, const void *b)
{
    return strcmp(((const struct user_entry *)a)->text, ((const struct user_entry *)b)->text);
}

/* In order, they are written to neighbouring places on the disk. */
static void sort_entries(struct reading *reading)
{
    GArray *entries = reading->sheet->entries;
    struct user_entry *all = (struct user_entry *)(void *)entries->data;
    guint kept = 0;

    g_array_sort(entries, compare_entries);
    for (guint i = 0; i < entries->len && !reading->cause; i++) {
        const char *hashes = strchr(strchr(all[i].text, ' ') + 1, ' ') + 1;
        const struct user_entry *last = kept ? &all[kept - 1] : NULL;
        if (!last || strncmp(last->text, all[i].text, (size_t)(hashes - all[i].text)) != 0) {
            reading->sheet->md5_only += strchr(hashes, ' ')[1] == HASH_UNKNOWN;
            all[kept++] = all[i];
        } else if (strcmp(last->text, all[i].text) != 0) {
            reading->line = MAX(last->line, all[i].line);
            fail(reading, "line %d has the same user, with another password or ha1",
                 MIN(last->line, all[i].line));
        }
    }
    g_array_set_size(entries, kept);
}

char *user_sheet_read(struct user_sheet *sheet, struct str text, int *line)
{
    g_autoptr(GString) entry = g_string_new(NULL);
    g_autoptr(GString) unknown = g_string_append_c(g_string_new(NULL), HASH_UNKNOWN);
    struct reading reading = {sheet, .entry = entry, .unknown = unknown};
    struct sheet_reader reader = {
        NULL, on_row, &reading, user_columns_are_named, &reading.has_header, &reading.verbatim};
    uint8_t random[16];

    arc4random_buf(random, sizeof(random));
    append_hex(unknown, random, sizeof(random));
    char *cause = sheet_read(text, &reader, line);
    if (cause)
        return cause;
    if (!reading.cause && !sheet->entries->len) {
        reading.line = 0;
        fail(&reading, "it has no users");
    }
    if (!reading.cause && reading.guessed && reading.columns.width == 2 &&
        !reading.has_plain_password) {
        reading.line = g_array_index(sheet->entries, struct user_entry, 0).line;
        fail(&reading, "the second column could be passwords or hashes; give --columns user,ha1 "
                       "or --columns user,password");
    }
    if (!reading.cause)
        sort_entries(&reading);
    *line = reading.line;
    return reading.cause;
}
