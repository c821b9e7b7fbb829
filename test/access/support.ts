export { dial } from '../support/http.js'
