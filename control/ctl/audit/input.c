#include "control/ctl/audit/input.h"

#include <errno.h>
#include <fcntl.h>
#include <glib.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define BUFFER_SIZE (128 * 1024)
#define PROGRESS_STEP (4 * 1024 * 1024)

static int width_shown;

/* `total` is 0 if it is not known. */
static void progress_show(uint64_t done, uint64_t total)
{
    if (!isatty(STDERR_FILENO))
        return;
    g_autofree char *size = g_format_size(total ? total : done);

    progress_clear();
    width_shown =
        total ? fprintf(stderr, "Read %d%% of %s", (int)(MIN(done, total) * 100 / total), size)
              : fprintf(stderr, "Read %s", size);
}

void progress_clear(void)
{
    if (width_shown > 0)
        fprintf(stderr, "\r%*s\r", width_shown, "");
    width_shown = 0;
}

bool input_open(struct input *input, const char *path)
{
    int fd = strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_NOCTTY);
    struct stat status;

    *input = (struct input){0};
    if (fd >= 0 && isatty(fd))
        input->error = "it is a terminal; name a capture file, or pipe one in";
    else if (fd < 0 || fstat(fd, &status) != 0 || !(input->file = gzdopen(fd, "rb")))
        input->error = g_strerror(errno);
    else if (S_ISREG(status.st_mode))
        input->size = (uint64_t)status.st_size;

    if (input->file)
        gzbuffer(input->file, BUFFER_SIZE);
    else if (fd >= 0)
        close(fd);
    return input->file;
}

static void note_end(struct input *input)
{
    int code;

    gzerror(input->file, &code);
    input->ended = true;
    input->cut = code == Z_BUF_ERROR;
    if (code != Z_OK && !input->cut)
        input->error = code == Z_ERRNO ? g_strerror(errno) : "its gzip data is damaged";
}

size_t input_read(struct input *input, void *buffer, size_t size)
{
    if (input->ended)
        return 0;
    size_t got = gzfread(buffer, 1, size, input->file);

    if (got < size)
        note_end(input);
    if (input->given / PROGRESS_STEP != (input->given + got) / PROGRESS_STEP)
        progress_show(input->size ? (uint64_t)gzoffset(input->file) : input->given, input->size);
    input->given += got;
    return got;
}

void input_close(struct input *input)
{
    if (input->file)
        gzclose(input->file);
}
