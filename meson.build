project(
  'flowsparse', 'c',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
libm = cc.find_library('m', required: false)

# These let loops vectorise and change no result, unlike -ffast-math.
add_project_arguments(
  cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math', '-fopenmp-simd', '-Wno-psabi'),
  language: 'c',
)

checked = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-3', '--shared=flowsparse._cyutility', '-I', meson.project_source_root(),
  '-X', 'boundscheck=' + checked, '-X', 'initializedcheck=' + checked,
  '-X', 'wraparound=False', '-X', 'cdivision=True', '-X', 'auto_pickle=False', '-X', 'binding=False',
]

subdir('flowsparse')
