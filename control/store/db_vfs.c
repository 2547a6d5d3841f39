#include "control/store/db_vfs.h"

#include <glib.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <string.h>

/* SQLite's own write takes less than 128 KiB. */
#define GATHERED (127 << 10)

/* It follows SQLite's own structure for the file. */
struct log {
    const sqlite3_io_methods *own;
    sqlite3_io_methods methods;
    char *bytes;
    sqlite3_int64 offset;
    int size;
};

static sqlite3_vfs *usual;

static struct log *log_of(sqlite3_file *file)
{
    return (struct log *)((char *)file + usual->szOsFile);
}

/* What fails to be written is dropped, since its transaction fails. */
static int flush(sqlite3_file *file)
{
    struct log *log = log_of(file);
    int size = log->size;

    log->size = 0;
    return size ? log->own->xWrite(file, log->bytes, size, log->offset) : SQLITE_OK;
}

static int write_log(sqlite3_file *file, const void *bytes, int size, sqlite3_int64 offset)
{
    struct log *log = log_of(file);
    bool follows = offset == log->offset + log->size && log->size + size <= GATHERED;
    int result = follows ? SQLITE_OK : flush(file);

    if (result != SQLITE_OK)
        return result;
    if (size > GATHERED)
        return log->own->xWrite(file, bytes, size, offset);
    if (!log->size)
        log->offset = offset;
    memcpy(log->bytes + log->size, bytes, (size_t)size);
    log->size += size;
    return SQLITE_OK;
}

static int read_log(sqlite3_file *file, void *bytes, int size, sqlite3_int64 offset)
{
    const struct log *log = log_of(file);
    bool overlaps = offset < log->offset + log->size && offset + size > log->offset;
    int result = overlaps ? flush(file) : SQLITE_OK;

    return result != SQLITE_OK ? result : log->own->xRead(file, bytes, size, offset);
}

static int sync_log(sqlite3_file *file, int flags)
{
    int result = flush(file);
    return result != SQLITE_OK ? result : log_of(file)->own->xSync(file, flags);
}

static int truncate_log(sqlite3_file *file, sqlite3_int64 size)
{
    int result = flush(file);
    return result != SQLITE_OK ? result : log_of(file)->own->xTruncate(file, size);
}

static int measure_log(sqlite3_file *file, sqlite3_int64 *size)
{
    int result = flush(file);
    return result != SQLITE_OK ? result : log_of(file)->own->xFileSize(file, size);
}

/* What is left was never committed. */
static int close_log(sqlite3_file *file)
{
    g_free(log_of(file)->bytes);
    return log_of(file)->own->xClose(file);
}

static int open_any(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *granted)
{
    int result = usual->xOpen(usual, name, file, flags, granted);
    struct log *log = log_of(file);

    (void)vfs;
    if (result != SQLITE_OK || !(flags & SQLITE_OPEN_WAL))
        return result;
    *log = (struct log){file->pMethods, *file->pMethods, g_malloc(GATHERED)};
    log->methods.xWrite = write_log;
    log->methods.xRead = read_log;
    log->methods.xSync = sync_log;
    log->methods.xTruncate = truncate_log;
    log->methods.xFileSize = measure_log;
    log->methods.xClose = close_log;
    file->pMethods = &log->methods;
    return SQLITE_OK;
}

const char *db_vfs(void)
{
    static sqlite3_vfs vfs;

    if (!usual) {
        usual = sqlite3_vfs_find(NULL);
        vfs = *usual;
        vfs.zName = "sipweir";
        vfs.szOsFile += (int)sizeof(struct log);
        vfs.xOpen = open_any;
        sqlite3_vfs_register(&vfs, 0);
    }
    return vfs.zName;
}
