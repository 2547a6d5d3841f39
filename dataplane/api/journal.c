#include "dataplane/api/journal.h"

#include <sys/mman.h>

#include "dataplane/api/shared_file.h"

#define FILE_NAME "calls.journal"

bool journals_create(struct journals *journals, const char *run_dir, unsigned count)
{
    journals->list = shared_file_create(run_dir, FILE_NAME, count * sizeof(struct journal));
    journals->count = journals->list ? count : 0;
    for (unsigned i = 0; i < journals->count; i++)
        journals->list[i].version = JOURNAL_VERSION;
    return journals->count;
}

void journals_open(struct journals *journals, const char *run_dir)
{
    size_t size = API_MAX_WORKERS * sizeof(struct journal);

    journals->list = shared_file_open(run_dir, FILE_NAME, &size);
    journals->count = journals->list ? (unsigned)(size / sizeof(struct journal)) : 0;
    if (journals->count && journals->list->version != JOURNAL_VERSION)
        journals_close(journals);
}

void journals_close(struct journals *journals)
{
    if (journals->count)
        munmap(journals->list, journals->count * sizeof(struct journal));
    *journals = (struct journals){0};
}
