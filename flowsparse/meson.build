# Cython's memoryview support is compiled once and shared by all the extensions.
cyutility = custom_target(
  output: '_cyutility.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cyutility', cyutility, subdir: 'flowsparse', install: true)

extensions = {
  '.': ['_machine', '_tokens'],
  'costs': ['_kernels'],
  'water': [
    '_bordered', '_circuit', '_devices', '_journal', '_operations', '_period', '_rules', '_skeleton', '_steady',
    '_switching', '_zones',
  ],
  'traffic': ['_balance', '_bundles', '_roads', '_trees'],
  'solvers': ['_barrier', '_clipping', '_passes', '_residuals', '_sweeps', '_verify'],
  'linalg': [
    '_amalgamate', '_amd', '_approximate', '_columns', '_components', '_core', '_counts', '_dense', '_dissection',
    '_etree', '_factorization', '_graph', '_indexing', '_krylov', '_postorder', '_products', '_reach', '_reduce',
    '_saddle', '_supernodal',
  ],
}

foreach folder, names : extensions
  package = folder == '.' ? 'flowsparse' : 'flowsparse' / folder
  foreach name : names
    py.extension_module(
      name, folder / name + '.pyx',
      cython_args: cython_args,
      include_directories: include_directories('.', 'costs', 'linalg', folder),
      dependencies: [openmp, libm],
      subdir: package,
      install: true,
    )
  endforeach
endforeach

install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'flowsparse',
  strip_directory: true,
  install_tag: 'python-runtime',
  exclude_files: ['meson.build'],
  exclude_directories: [
    '__pycache__', 'cli/__pycache__', 'costs/__pycache__', 'datasets/__pycache__', 'linalg/__pycache__',
    'solvers/__pycache__', 'traffic/__pycache__', 'water/__pycache__',
  ],
)
