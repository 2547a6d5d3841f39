/* The input is a capture file. It is audited, and its report is written in both forms. */
#include <jansson.h>
#include <sys/mman.h>
#include <unistd.h>

#include "control/ctl/audit/audit.h"
#include "tests/fuzz/fuzz.h"

static int file;
static char path[32];

/* Returns the exit status. */
static int audit(bool json, char **report, size_t *size)
{
    FILE *real = stdout;

    stdout = open_memstream(report, size);
    int status = audit_run(&(struct audit_options){(const char *[]){path, NULL}, .mtu = 576,
                                                   .passes = 2, .json = json});
    fclose(stdout);
    stdout = real;
    return status;
}

void fuzz_start(void)
{
    file = memfd_create("capture", 0);
    snprintf(path, sizeof(path), "/proc/self/fd/%d", file);
}

void fuzz_one(struct str input)
{
    g_autofree char *summary = NULL;
    g_autofree char *json = NULL;
    size_t size;

    if (ftruncate(file, 0) != 0 || pwrite(file, input.p, input.len, 0) != (ssize_t)input.len)
        g_error("cannot write the capture");
    int status = audit(false, &summary, &size);
    /* Nothing in a capture may reach the terminal as a control character. */
    assert(g_utf8_validate_len(summary, size, NULL));
    for (const char *p = summary; *p; p = g_utf8_next_char(p))
        assert(*p == '\n' || !g_unichar_iscntrl(g_utf8_get_char(p)));

    assert(audit(true, &json, &size) == status);
    json_auto_t *report = json_loadb(json, size, JSON_ALLOW_NUL, NULL);
    assert(json_is_object(report) || (status && !size));
}
