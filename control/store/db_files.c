#include "control/store/db_files.h"

#include <fcntl.h>
#include <sqlite3.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "control/base/files.h"

#define PAGE_BYTES 4096
#define LARGEST_CHECKED (32 << 20)
/* A long log lets a checkpoint write a page once for many changes to it. */
#define LONGEST_LOG 15000U
#define LOGS_PER_DISK 16
#define MARK_SUFFIX "-damaged"

static off_t size_of(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 ? status.st_size : 0;
}

/* Never by way of an empty file, so that one of those always means damage. */
static char *create(const char *path, int application_id)
{
    g_autofree char *script = g_strdup_printf("PRAGMA page_size = %d; PRAGMA application_id = %d",
                                              PAGE_BYTES, application_id);
    sqlite3 *memory = NULL;
    sqlite3_int64 size = 0;

    sqlite3_open(":memory:", &memory);
    sqlite3_exec(memory, script, NULL, NULL, NULL);
    char *image = (char *)sqlite3_serialize(memory, "main", &size, 0);
    if (!image)
        g_error("out of memory");
    char *failure = file_replace(path, (struct str){image, (size_t)size});
    sqlite3_free(image);
    sqlite3_close(memory);
    return failure;
}

static bool starts_as_log(const char *log)
{
    int fd = open(log, O_RDONLY | O_CLOEXEC);
    char magic[3] = {0};
    bool known = fd >= 0 && read(fd, magic, sizeof(magic)) == sizeof(magic) &&
                 memcmp(magic, "\x37\x7f\x06", sizeof(magic)) == 0;

    if (fd >= 0)
        close(fd);
    return known;
}

char *db_files_prepare(const char *path, int application_id)
{
    g_autofree char *log = g_strconcat(path, "-wal", NULL);
    g_autofree char *index = g_strconcat(path, "-shm", NULL);
    g_autofree char *journal = g_strconcat(path, "-journal", NULL);
    char *error = NULL;

    if (!file_make_private(path, &error) || !file_make_private(log, &error) ||
        !file_make_private(index, &error) || !file_make_private(journal, &error))
        return error;
    if (!file_exists(path))
        return size_of(log) ? g_strdup_printf("it is missing, though %s is there", log)
                            : create(path, application_id);
    /* A checkpoint that was interrupted may leave part of a page, and the log has the whole. */
    if (size_of(path) < PAGE_BYTES || (size_of(path) % PAGE_BYTES && !size_of(log)))
        return g_strdup("it is damaged: it has been cut short");
    if (size_of(log) > PAGE_BYTES && !starts_as_log(log))
        return g_strdup_printf("its log, %s, is damaged", log);
    return NULL;
}

bool db_files_want_check(const char *path)
{
    g_autofree char *mark = g_strconcat(path, MARK_SUFFIX, NULL);
    return size_of(path) <= LARGEST_CHECKED || file_exists(mark);
}

void db_files_mark_damaged(const char *path, bool damaged)
{
    g_autofree char *mark = g_strconcat(path, MARK_SUFFIX, NULL);

    if (damaged)
        g_free(file_replace(mark, STR("")));
    else
        unlink(mark);
}

int db_files_longest_log(const char *path)
{
    struct statvfs disk;

    if (statvfs(path, &disk) != 0 || !disk.f_blocks)
        return LONGEST_LOG;
    return (int)MIN(disk.f_blocks * disk.f_frsize / LOGS_PER_DISK / PAGE_BYTES + 1, LONGEST_LOG);
}

int64_t db_files_room(const char *path)
{
    struct statvfs disk;

    if (statvfs(path, &disk) != 0 || !disk.f_blocks)
        return INT64_MAX / 2;
    return (int64_t)(disk.f_bavail * disk.f_frsize) - 2LL * db_files_longest_log(path) * PAGE_BYTES;
}
