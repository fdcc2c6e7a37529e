/** The package's version. A test keeps it equal to the one in package.json, which start-up then need not read. */
export const VERSION = '0.1.0';
