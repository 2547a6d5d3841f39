ring_driver = meson.get_compiler('c').find_library('rte_net_ring')
rig = declare_dependency(
    sources: files('unit/config_text.c', 'unit/frames.c', 'unit/rig.c'),
    dependencies: [control, dataplane, ring_driver],
)

unit = executable(
    'unit',
    'unit/simulation.c',
    'unit/talk.c',
    'unit/test_calls.c',
    'unit/test_config.c',
    'unit/test_conformance.c',
    'unit/test_dialogs.c',
    'unit/test_echoes.c',
    'unit/test_field_cases.c',
    'unit/test_frames.c',
    'unit/test_network.c',
    'unit/test_offer_answer.c',
    'unit/test_overload.c',
    'unit/test_proxy.c',
    'unit/test_proofs.c',
    'unit/test_races.c',
    'unit/test_saved_calls.c',
    'unit/test_sip.c',
    'unit/test_size.c',
    'unit/test_tables.c',
    'unit/test_targets.c',
    'unit/test_vector.c',
    c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()),
    dependencies: [rig, dependency('criterion', include_type: 'system')],
)
test('unit', unit, timeout: 300)
