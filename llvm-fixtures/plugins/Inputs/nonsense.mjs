export const cut = () => [99];
