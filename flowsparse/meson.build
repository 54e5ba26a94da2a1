# Cython's memoryview support is compiled once and shared by all the extensions.
cyutility = custom_target(
  output: '_cyutility.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cyutility', cyutility, subdir: 'flowsparse', install: true)

extensions = {
  '_files': ['tokens'],
  '_runtime': ['machine'],
  'costs': ['_kernels'],
  'linalg/_iterative': ['approximate', 'core_laplacian', 'krylov', 'reduction', 'saddle'],
  'linalg': ['_normal_products'],
  'linalg/_numeric': ['columns', 'dense', 'factorization', 'supernodal'],
  'linalg/_ordering': ['amd', 'dissection'],
  'linalg/_symbolic': ['amalgamate', 'components', 'counts', 'etree', 'graph', 'indexing', 'postorder', 'reach'],
  'solvers/_methods': ['barrier', 'clipping', 'sweeps'],
  'solvers/_scaling': ['passes'],
  'solvers/_systems': ['arcs'],
  'solvers/_verify': ['optimality', 'residuals'],
  'traffic/_equilibrium': ['balance', 'bundles', 'roads', 'shortest_paths'],
  'water/_period': ['events', 'journal', 'rules', 'simulation'],
  'water/_plan': ['skeleton'],
  'water/_steady': ['bordered', 'circuit', 'devices', 'newton', 'switching', 'zones'],
}

foreach folder, names : extensions
  foreach name : names
    py.extension_module(
      name, folder / name + '.pyx',
      cython_args: cython_args,
      include_directories: include_directories('.'),
      dependencies: [openmp, libm],
      subdir: 'flowsparse' / folder,
      install: true,
    )
  endforeach
endforeach

caches = ['__pycache__']
foreach folder : extensions.keys() + [
  '_utils', 'cli', 'datasets', 'solvers', 'traffic', 'traffic/_formats', 'water', 'water/_elements', 'water/_inp',
  'water/_studies',
]
  caches += folder / '__pycache__'
endforeach

install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'flowsparse',
  strip_directory: true,
  install_tag: 'python-runtime',
  exclude_files: ['meson.build'],
  exclude_directories: caches,
)
