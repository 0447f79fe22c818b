// `npm run test:quick` leaves out the files that end in .slow.test.ts. It names this file last, because that ends jest's
// list of patterns to ignore, so that a name which the user adds selects tests as it does for `npm test`.
export default {
  roots: ['<rootDir>/test'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true }] },
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  // Tests wait on compilers. The limit only catches a hang.
  testTimeout: 300_000,
  maxWorkers: '100%',
};
