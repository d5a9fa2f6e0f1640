import { route } from 'routemq';
import { described } from 'routemq/describe';
import { z } from 'zod';

export const Product = z
  .object({ sku: z.string(), name: z.string(), cents: z.int().min(0), inStock: z.int().min(0) })
  .meta({ id: 'Product' });

const Line = z.object({ sku: z.string().meta({ examples: ['tea'] }), quantity: z.int().min(1).max(100) });

export const Order = Line.extend({
  id: z.int().min(1),
  customer: z.string(),
  cents: z.int().min(0),
  status: z.enum(['placed', 'shipped']),
  placedAt: z.date(),
}).meta({ id: 'Order' });

const ofOrder = z.object({ id: z.coerce.number().int() });

// The stock service.

export const listProducts = described(route('GET', '/products', { reply: z.array(Product) }), {
  summary: 'List the products',
  tags: ['products'],
  security: [],
});

export const restock = described(
  route('PUT', '/products/{sku:[a-z]+}/stock', {
    body: z.object({ inStock: z.int().min(0) }),
    reply: Product,
  }),
  { summary: 'Set the stock of a product', tags: ['products'], errors: { 403: 'Only for admins' } },
);

export const reserve = described(route('POST', '/internal/reservations', { body: Line, reply: Product }), {
  hidden: true,
});

export const orderPlaced = described(route('POST', '/internal/order-placed', { body: ofOrder }), {
  hidden: true,
});

// The order service.

export const signIn = described(
  route('POST', '/sign-in', {
    body: z.object({ name: z.enum(['ann', 'bob', 'admin']) }),
    reply: z.object({ token: z.string() }),
  }),
  {
    summary: 'Get a token',
    description: 'It stands in for an identity provider.',
    tags: ['accounts'],
    security: [],
  },
);

export const placeOrder = described(
  route('POST', '/orders', {
    headers: z.object({ 'idempotency-key': z.string() }),
    body: Line,
    reply: Order,
  }),
  {
    summary: 'Place an order, once for each key',
    tags: ['orders'],
    statusCode: 201,
    errors: { 404: 'No such product', 409: 'Too few are in stock' },
  },
);

export const listOrders = described(route('GET', '/orders', { reply: z.array(Order) }), {
  summary: 'List your orders',
  tags: ['orders'],
});

export const followOrder = described(
  route('GET', '/orders/{id}/updates', { params: ofOrder, replyStream: Order }),
  {
    summary: 'Follow an order until it is shipped',
    tags: ['orders'],
    errors: { 404: 'You have no such order' },
  },
);

export const markShipped = described(route('PUT', '/internal/shipments/{id}', { params: ofOrder }), {
  hidden: true,
});
