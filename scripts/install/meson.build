# What `meson install` puts beside the programs. scripts/package makes the .deb of the same.
top = meson.project_source_root()
data = get_option('datadir')
documents = data / 'doc/sipweir'
completions = data / 'bash-completion/completions'

install_data(top / 'README.md', install_dir: documents)
install_subdir(top / 'docs', install_dir: documents)
meson.add_install_script('documents.py', documents)
# Not into /etc, where it would replace the operator's.
install_data('sipweir.yaml', install_dir: documents / 'examples')
install_data('sipweir.bash', rename: 'sipweir', install_dir: completions)
install_data('sipweir.sysusers', rename: 'sipweir.conf', install_dir: 'lib/sysusers.d')
install_data('sipweir-cleanup.service', install_dir: 'lib/systemd/system')
configure_file(
    input: 'sipweir.service.in',
    output: 'sipweir.service',
    configuration: {'bindir': get_option('prefix') / get_option('bindir')},
    install_dir: 'lib/systemd/system',
)

if not meson.can_run_host_binaries()
    subdir_done()
endif

custom_target(
    output: 'sipweirctl',
    command: [programs['sipweirctl'], 'completion'],
    capture: true,
    install: true,
    install_dir: completions,
)
foreach page, source : {
    'sipweir.8': programs['sipweir'],
    'sipweir-dataplane.8': programs['sipweir-dataplane'],
    'sipweirctl.1': programs['sipweirctl'],
    'sipweir.yaml.5': files(top / 'docs/configuration.md'),
}
    custom_target(
        input: [source, 'manuals' / page + '.md'],
        output: page,
        command: [find_program('manual.py'), meson.project_version(), '@INPUT@'],
        capture: true,
        install: true,
        install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
    )
endforeach
