/** The secret of `sluice ui` reaches the page in its address, and comes back in a header of each API request. */
export const TOKEN_PARAMETER = 'token'
export const TOKEN_HEADER = 'x-sluice-token'
