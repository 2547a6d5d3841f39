#include "control/base/sheet.h"

#include <csv.h>

#define MOST_TITLE_LINES 20
#define DELIMITERS ",;\t|"

struct sheet {
    const struct sheet_reader *reader;
    GPtrArray *cells, *verbatim;
    int line, row_line;
    bool has_header; /* it has been read, or there is none to wait for */
    bool stopped;
    char *cause;
};

static struct str cut_line(struct str *text)
{
    size_t len = 0;

    while (len < text->len && text->p[len] != '\n' && text->p[len] != '\r')
        len++;
    len += str_starts(str_skip(*text, len), STR("\r\n")) ? 2 : len < text->len;
    struct str line = {text->p, len};
    *text = str_skip(*text, len);
    return line;
}

/* Spreadsheets leave no-break spaces and zero-width ones at the ends of what was pasted. */
static struct str trim_cell(struct str cell)
{
    static const char *const spaces[] = {" ",        "\t",           "\r",          "\n",
                                         "\xc2\xa0", "\xe2\x80\x8b", "\xef\xbb\xbf"};

    for (size_t before = 0; cell.len && before != cell.len &&
                            !(g_ascii_isgraph(*cell.p) && g_ascii_isgraph(str_end(cell)[-1]));) {
        before = cell.len;
        for (size_t i = 0; i < ARRAY_SIZE(spaces); i++) {
            struct str space = str_of(spaces[i]);
            cell = str_skip(cell, str_starts(cell, space) ? space.len : 0);
            cell.len -= str_ends_nocase(cell, space) ? space.len : 0;
        }
    }
    return cell;
}

static bool is_header(const struct sheet_reader *reader, char **cells, unsigned count)
{
    bool found = false;

    for (unsigned i = 0; i < count; i++) {
        for (char *c = cells[i]; *c; c++)
            *c = *c == ' ' || *c == '_' ? '-' : ascii_lower(*c);
        found |= g_strcmp0(cells[i], reader->known_column) == 0;
    }
    return reader->is_header ? reader->is_header(cells, count) : found;
}

static bool splits_into_header(struct str line, char delimiter, const struct sheet_reader *reader)
{
    g_autoptr(GPtrArray) cells = g_ptr_array_new_with_free_func(g_free);

    for (struct str rest = line; rest.len;) {
        struct str cell = trim_cell(str_cut(&rest, delimiter));
        if (cell.len > 2 && *cell.p == '"')
            cell = trim_cell((struct str){cell.p + 1, cell.len - 2});
        g_ptr_array_add(cells, text_dup(cell));
    }
    return is_header(reader, (char **)cells->pdata, cells->len);
}

/* 0 if there is no header. */
static char find_delimiter(struct str text, const struct sheet_reader *reader)
{
    for (int number = 0; number < MOST_TITLE_LINES && text.len; number++) {
        struct str line = cut_line(&text);
        for (const char *delimiter = DELIMITERS; *delimiter; delimiter++)
            if (memchr(line.p, *delimiter, line.len) &&
                splits_into_header(line, *delimiter, reader))
                return *delimiter;
    }
    return 0;
}

/* For a table with no header: the first that is in no quotes and no comment. */
static char first_delimiter(struct str text)
{
    while (text.len) {
        struct str line = cut_line(&text);
        bool quoted = false;
        for (size_t i = 0; i < line.len && *line.p != '#'; i++) {
            quoted ^= line.p[i] == '"';
            if (!quoted && line.p[i] && strchr(DELIMITERS, line.p[i]))
                return line.p[i];
        }
    }
    return *DELIMITERS;
}

static void on_cell(void *bytes, size_t len, void *argument)
{
    struct sheet *sheet = argument;
    struct str whole = {bytes, len};
    struct str cell = trim_cell(whole);

    /* The two ways to keep a spreadsheet from taking text for a number. */
    if (cell.len >= 3 && str_starts(cell, STR("=\"")) && str_end(cell)[-1] == '"')
        whole = cell = (struct str){cell.p + 2, cell.len - 3};
    else if (cell.len && *cell.p == '\'')
        cell = str_skip(cell, 1);
    g_ptr_array_add(sheet->cells, text_dup(cell));
    if (sheet->reader->verbatim)
        g_ptr_array_add(sheet->verbatim, text_dup(whole));
}

static void on_row(int ending, void *argument)
{
    struct sheet *sheet = argument;
    char **cells = (char **)sheet->cells->pdata;
    unsigned count = sheet->cells->len;

    (void)ending;
    while (count && !*cells[count - 1])
        count--;
    if (!sheet->has_header && count > 1 &&
        !(sheet->has_header = is_header(sheet->reader, cells, count)) && !sheet->cause)
        sheet->cause = g_strdup("this row comes before the one that names the columns");
    if (sheet->reader->verbatim)
        *sheet->reader->verbatim = (char **)sheet->verbatim->pdata;
    if (count && sheet->has_header && !sheet->stopped && !sheet->cause)
        sheet->stopped =
            !sheet->reader->row(sheet->reader->argument, cells, count, sheet->row_line);
    g_ptr_array_set_size(sheet->cells, 0);
    g_ptr_array_set_size(sheet->verbatim, 0);
    if (!sheet->cause)
        sheet->row_line = 0;
}

/* Line by line, so that each row knows where it began. */
static void parse(struct sheet *sheet, struct csv_parser *parser, struct str text)
{
    while (text.len && !sheet->stopped && !sheet->cause) {
        struct str line = cut_line(&text);
        sheet->line++;
        if (!sheet->row_line && str_trim(line).len)
            sheet->row_line = sheet->line;
        if (memchr(line.p, 0, line.len))
            sheet->cause = g_strdup("this is no text; save the table as CSV");
        else if (csv_parse(parser, line.p, line.len, on_cell, on_row, sheet) != line.len)
            sheet->cause = g_strdup(csv_strerror(csv_error(parser)));
    }
    /* Only now, since a strict parser would refuse ="0044". */
    csv_set_opts(parser, CSV_STRICT | CSV_STRICT_FINI);
    if (!sheet->stopped && !sheet->cause && csv_fini(parser, on_cell, on_row, sheet) != 0)
        sheet->cause = g_strdup("a quotation mark opens a cell here, and none closes it");
}

char *sheet_read(struct str text, const struct sheet_reader *reader, int *line)
{
    g_autoptr(GPtrArray) cells = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GPtrArray) verbatim = g_ptr_array_new_with_free_func(g_free);
    struct sheet sheet = {reader, cells, verbatim};
    struct csv_parser parser;

    text = str_skip(text, str_starts(text, STR("\xef\xbb\xbf")) ? 3 : 0);
    char delimiter = find_delimiter(text, reader);
    *line = 1;
    if (str_starts(text, STR("PK\3\4")) || str_starts(text, STR("\xd0\xcf\x11\xe0")))
        return g_strdup("this is a workbook; save the table as CSV");
    if (reader->has_header)
        *reader->has_header = delimiter;
    if (!delimiter && reader->has_header) {
        delimiter = first_delimiter(text);
        sheet.has_header = true;
    }
    if (!delimiter)
        return g_strdup_printf("a row at the top must name the columns, with \"%s\" among them",
                               reader->known_column);
    csv_init(&parser, 0);
    csv_set_delim(&parser, (unsigned char)delimiter);
    parse(&sheet, &parser, text);
    csv_free(&parser);
    *line = sheet.row_line ? sheet.row_line : sheet.line;
    return sheet.cause;
}

bool sheet_took_for_quantity(const char *text)
{
    const char *after = text + strspn(text, "+0123456789");
    const char *end =
        *after == '.' || *after == ',' ? after + 1 + strspn(after + 1, "0123456789") : after;

    return after > text && (ascii_lower(*end) == 'e' ||
                            (!*end && end > after + 1 && !after[1 + strspn(after + 1, "0")]));
}
