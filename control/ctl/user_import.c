/* `sipweirctl user import`. Only hashes leave this process. */
#include <unistd.h>

#include "control/base/text_file.h"
#include "control/ctl/client.h"
#include "control/ctl/user_sheet.h"
#include "control/operator/protocol.h"
#include "control/sip/digest/hashes.h"
#include "dataplane/api/log.h"

#define LARGEST_FILE (1 << 30)
/* A page is one transaction, which REGISTERs wait behind. */
#define PAGE_USERS 500
#define PAGE_BYTES (LONGEST_REQUEST / 2 - 4096)

struct import {
    const struct call *call;
    char *id;
    struct user_sheet sheet;
};

/* Takes `request`. NULL if the step has failed, or was interrupted. */
static json_t *ask(const struct import *import, const char *step, json_t *request)
{
    struct call call = *import->call;

    call.request = request;
    json_object_update_new(request, json_pack("{ssssss}", "command", call.command->name, "step",
                                              step, "id", import->id));
    json_t *result = call_ask(&call, NULL, NULL);
    json_decref(request);
    return json_is_object(result) ? result : NULL;
}

static bool tell(const struct import *import, const char *step, json_t *request)
{
    json_auto_t *result = ask(import, step, request);
    return result;
}

/* False once it has printed what is wrong. */
static bool read_columns(const char *given, struct user_columns *columns)
{
    g_autofree char *lower = g_ascii_strdown(given, -1);
    g_auto(GStrv) names = g_strsplit(lower, ",", 0);

    for (char **name = names; *name; name++) {
        if (user_column_of(g_strstrip(*name)) == COLUMN_KINDS && strcmp(*name, "-") != 0) {
            log_line("--columns takes user, domain, password, ha1, ha1b and -, not \"%s\"", *name);
            return false;
        }
    }
    const char *cause = user_columns_from_names(columns, names, g_strv_length(names));
    if (cause)
        log_line("--columns: %s", cause);
    return !cause;
}

static bool learn_node(struct import *import)
{
    json_auto_t *node = ask(import, "begin", json_object());
    json_t *algorithms = json_object_get(node, "algorithms"), *item;
    struct user_sheet *sheet = &import->sheet;
    size_t i;

    json_array_foreach(json_object_get(node, "domains"), i, item)
        g_ptr_array_add(sheet->domains, g_strdup(json_string_value(item)));
    sheet->takes_md5 = !json_array_size(algorithms);
    json_array_foreach(algorithms, i, item)
        sheet->takes_md5 |= json_integer_value(item) == DIGEST_MD5;
    sheet->offers_sha256 = json_integer_value(json_array_get(algorithms, 0)) == DIGEST_SHA256;
    return node;
}

static bool read_file(struct import *import)
{
    const char *path = call_text(import->call, "argument");
    bool is_piped = strcmp(path, "-") == 0;
    const char *name = is_piped ? "standard input" : path;
    g_autofree char *cause = NULL;
    g_autoptr(GString) text = text_file_read(is_piped ? "/dev/stdin" : path, LARGEST_FILE, &cause);
    int line = 0;

    if (text)
        cause = user_sheet_read(&import->sheet, text_of(text), &line);
    if (cause && line)
        log_line("%s:%d: %s", name, line, cause);
    else if (cause)
        log_line("cannot import %s: %s", name, cause);
    return !cause;
}

static const char *entry_at(const struct import *import, guint index)
{
    return g_array_index(import->sheet.entries, struct user_entry, index).text;
}

/* Returns how many pages there were, or 0 if one has failed. */
static json_int_t send_pages(const struct import *import)
{
    guint count = import->sheet.entries->len;
    g_autoptr(GString) page = g_string_new(NULL);
    json_int_t left = 0, pages = 0;

    for (guint i = 0; i < count; i++)
        left += (json_int_t)strlen(entry_at(import, i)) + 1;
    for (guint next = 0; next < count; left -= (json_int_t)page->len) {
        g_string_truncate(page, 0);
        for (guint end = MIN(next + PAGE_USERS, count); next < end && page->len < PAGE_BYTES;)
            g_string_append_c(g_string_append(page, entry_at(import, next++)), '\t');
        if (interrupted || !tell(import, "page",
                                 json_pack("{sosIsI}", "attachment", json_string_nocheck(page->str),
                                           "number", pages++, "left", left)))
            return 0;
    }
    return pages;
}

static void print_result(const struct import *import)
{
    guint count = import->sheet.entries->len, md5_only = import->sheet.md5_only;

    if (import->call->json) {
        printf("{\n  \"imported\": %u,\n  \"md5_only\": %u\n}\n", count, md5_only);
        return;
    }
    printf("Imported %u user%s.\n", count, count == 1 ? "" : "s");
    if (md5_only)
        printf("%u came with an MD5 ha1 and no password, and cannot use SHA-256.\n", md5_only);
}

static bool run_import(struct import *import)
{
    if (!learn_node(import))
        return false;
    bool is_read = read_file(import);
    json_int_t pages = is_read ? send_pages(import) : 0;

    if (!pages || interrupted) {
        if (is_read && !call_was_cut_off())
            tell(import, "discard", json_object());
        log_line("no user was imported");
        return false;
    }
    if (!tell(import, "accept", json_pack("{sI}", "pages", pages))) {
        log_line("sipweir will have all of these users or none; it is safe to import them again");
        return false;
    }
    print_result(import);
    return true;
}

int user_import_run(const struct call *call)
{
    const char *columns = call_text(call, "columns");
    g_autofree char *id = g_uuid_string_random();
    g_autoptr(GPtrArray) domains = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GArray) entries = g_array_new(FALSE, FALSE, sizeof(struct user_entry));
    g_autoptr(GStringChunk) texts = g_string_chunk_new(1 << 20);
    struct import import = {
        call,
        id,
        {domains, .domain = call_text(call, "domain"), .texts = texts, .entries = entries}};

    if (columns && !read_columns(columns, &import.sheet.given))
        return EXIT_USAGE;
    if (strcmp(call_text(call, "argument"), "-") == 0 && isatty(STDIN_FILENO)) {
        log_line("standard input is a terminal; name a file, or pipe one in");
        return EXIT_USAGE;
    }
    return !run_import(&import);
}
