audit_sources = files(
    'audit.c',
    'breakdown.c',
    'capture.c',
    'finding.c',
    'forecast.c',
    'fragments.c',
    'grid.c',
    'input.c',
    'json.c',
    'layers.c',
    'lru.c',
    'phones.c',
    'splitter.c',
    'start_line.c',
    'streams.c',
    'summary.c',
)
audit_dependencies = [
    dependency('libpcap', include_type: 'system'),
    dependency('zlib', include_type: 'system'),
]
