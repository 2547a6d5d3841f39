#include "control/config/document.h"

#include "control/base/text_file.h"

#define LARGEST_FILE (64 << 20)

bool config_fail(struct config_error *error, int line, const char *format, ...)
{
    va_list args;

    if (error->cause)
        return false;
    va_start(args, format);
    *error = (struct config_error){line, g_strdup_vprintf(format, args)};
    va_end(args);
    return false;
}

static int line_at(struct str text, size_t offset)
{
    int line = 1;
    for (size_t i = 0; i < offset && i < text.len; i++)
        line += text.p[i] == '\n';
    return line;
}

static bool explain(const yaml_parser_t *parser, struct str text, struct config_error *error)
{
    if (parser->error == YAML_READER_ERROR)
        return config_fail(error, line_at(text, parser->problem_offset),
                           "%s; save the file as UTF-8 text", parser->problem);

    int number = (int)parser->problem_mark.line + 1;
    const char *no_break = memmem(text.p, text.len, "\xc2\xa0", 2);
    if (no_break && line_at(text, (size_t)(no_break - text.p)) <= number)
        return config_fail(error, line_at(text, (size_t)(no_break - text.p)),
                           "this line has a no-break space, which YAML does not take for a space");
    struct str line = STR_NONE;
    for (int i = 0; i < number; i++)
        line = str_cut(&text, '\n');
    if (line.len && memchr(line.p, '\t', (size_t)(skip_space(line.p, str_end(line)) - line.p)))
        return config_fail(error, number, "a tab indents this line; YAML takes only spaces");
    if (line.len && memchr(line.p, '*', line.len))
        return config_fail(error, number, "%s; a value that starts with * needs quotes",
                           parser->problem);
    if (!parser->context)
        return config_fail(error, number, "%s", parser->problem);
    return config_fail(error, number, "%s, %s that starts on line %d", parser->problem,
                       parser->context, (int)parser->context_mark.line + 1);
}

static bool parse(struct str text, yaml_document_t *document, struct config_error *error)
{
    yaml_parser_t parser;
    yaml_document_t second;

    yaml_parser_initialize(&parser);
    yaml_parser_set_input_string(&parser, (const unsigned char *)text.p, text.len);
    bool loaded = yaml_parser_load(&parser, document);
    if (!loaded || !yaml_parser_load(&parser, &second)) {
        explain(&parser, text, error);
    } else {
        if (!yaml_document_get_root_node(document))
            config_fail(error, 1, "the file is empty; it needs at least `interfaces`");
        else if (yaml_document_get_root_node(&second))
            config_fail(error, (int)second.start_mark.line + 1,
                        "a second YAML document starts here");
        yaml_document_delete(&second);
    }
    if (loaded && error->cause)
        yaml_document_delete(document);
    yaml_parser_delete(&parser);
    return !error->cause;
}

bool document_load(const char *file, yaml_document_t *document, struct config_error *error)
{
    g_autofree char *cause = NULL;
    g_autoptr(GString) text = text_file_read(file, LARGEST_FILE, &cause);

    return text ? parse(text_of(text), document, error) : config_fail(error, 0, "%s", cause);
}
