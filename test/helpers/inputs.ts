// Inputs for the tests of how files are read and written.
import { casePath, succeed } from './run.js';

export const EXAMPLE_IR = succeed('clang-22', ['-O2', '-S', '-emit-llvm', casePath('rep-movs.c'), '-o', '-']);

export const utf16 = (text) => Buffer.from(text, 'utf16le');
