// The Debian libraries that are rewritten whole and run. Each has a driver in this folder, named NAME.c.
//   packages  what to install
//   archives  what is rewritten, in the order of the link
//   links     the other libraries that the driver needs, which stay as they are
//   variants  the arguments and environment of each run, which make the library choose among its implementations
import { repo } from '../lib/tools.mjs';

/** A run with every processor feature, and then one more without each further group of them. */
const withoutEachInTurn = (groups) => [[], ...groups].map((_, count) => ({ args: groups.slice(0, count).flat() }));

export const LIBRARIES = {
  luajit: {
    packages: ['libluajit-5.1-dev'],
    archives: ['libluajit-5.1.a'],
    links: ['-lm', '-ldl'],
    variants: [{ args: [repo('scripts/prebuilt/luajit.lua')] }],
  },
  pcre2: { packages: ['libpcre2-dev'], archives: ['libpcre2-8.a'] },
  libgcrypt: {
    packages: ['libgcrypt20-dev'],
    archives: ['libgcrypt.a'],
    links: ['-lgpg-error'],
    variants: withoutEachInTurn([
      ['intel-vaes-vpclmul', 'intel-shaext'],
      ['intel-avx2'],
      ['intel-bmi2'],
      ['intel-avx'],
      ['intel-aesni', 'intel-pclmul'],
      ['all'],
    ]),
  },
  nettle: {
    packages: ['nettle-dev'],
    archives: ['libhogweed.a', 'libnettle.a'],
    links: ['-lgmp'],
    variants: [{}, ...['vendor:intel', 'vendor:amd'].map((features) => ({ env: { NETTLE_FAT_OVERRIDE: features } }))],
  },
  libffi: { packages: ['libffi-dev'], archives: ['libffi.a'] },
  'libjpeg-turbo': {
    packages: ['libjpeg62-turbo-dev'],
    archives: ['libjpeg.a'],
    variants: [{}, { env: { JSIMD_FORCESSE2: '1' } }, { env: { JSIMD_FORCENONE: '1' } }],
  },
  x264: {
    packages: ['libx264-dev'],
    archives: ['libx264.a'],
    links: ['-lm', '-ldl', '-pthread'],
    variants: ['avx512', 'avx2', 'avx', 'ssse3-cache64', 'ssse3', 'sse2', 'mmx2', 'none'].map((level) => ({
      args: [level],
    })),
  },
  gmp: { packages: ['libgmp-dev'], archives: ['libgmp.a'] },
  libsodium: {
    packages: ['libsodium-dev'],
    archives: ['libsodium.a'],
    variants: withoutEachInTurn([['avx512f'], ['avx2'], ['avx', 'sse41'], ['ssse3', 'sse2']]),
  },
  zstd: { packages: ['libzstd-dev'], archives: ['libzstd.a'], links: ['-pthread'] },
};
